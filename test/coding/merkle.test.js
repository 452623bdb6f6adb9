import fc from 'fast-check'
import { expect, test } from 'vitest'
import { hashLeaf, MerkleTree, provesLeaf } from '../../protocols/coding/merkle.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { range } from '../../src/simulator/collections.ts'
import { check, flip, hex, noise, unhex, vectors } from './cases.js'
import * as naive from './naive.js'

function commit(symbols) {
  const leaves = symbols.map((symbol) => hashLeaf(sha256, symbol))
  return { leaves, tree: new MerkleTree(sha256, leaves) }
}

const distinctSymbols = (n) => range(n).map((position) => noise(8, position))

test.each(vectors('merkle').cases)('gives the fixed vector for $name', ({ symbols, root, proofs }) => {
  const bytes = symbols.map(unhex)
  const { tree } = commit(bytes)
  expect([tree.root, naive.merkleRoot(bytes)].map(hex)).toEqual([root, root])
  expect(bytes.map((_, position) => hex(tree.proof(position)))).toEqual(proofs)
  expect(bytes.map((_, position) => hex(naive.merkleProof(bytes, position)))).toEqual(proofs)
})

test('has the root of a naive computation, and a proof for every leaf', () => {
  for (const n of [...range(34).slice(1), 201, 255]) {
    const symbols = distinctSymbols(n)
    const { leaves, tree } = commit(symbols)
    expect(hex(tree.root)).toBe(hex(naive.merkleRoot(symbols)))
    expect(leaves.every((leaf, at) => provesLeaf(sha256, tree.root, n, at, leaf, tree.proof(at)))).toBe(true)
  }
})

test('a proof holds for its own position only, also past the end of an odd level', () => {
  for (const n of range(18).slice(1)) {
    const { leaves, tree } = commit(distinctSymbols(n))
    const claims = [-1, 0.5, Number.NaN, 2 ** 32, ...range(2 * n + 1)]
    for (const [position, leaf] of leaves.entries()) {
      const proof = tree.proof(position)
      expect(claims.filter((claim) => provesLeaf(sha256, tree.root, n, claim, leaf, proof))).toEqual([
        position,
      ])
    }
  }
})

test('any change to the root, the leaf or the proof is refused without an exception', () => {
  const changes = fc.oneof(
    fc.nat().map((at) => (bytes) => flip(Uint8Array.from(bytes), at)),
    fc.integer({ min: 1, max: 64 }).map((cut) => (bytes) => bytes.subarray(0, -cut)),
    fc.integer({ min: 1, max: 64 }).map((more) => (bytes) => Buffer.concat([bytes, Buffer.alloc(more)])),
    fc.uint8Array({ maxLength: 300, size: 'max' }).map((other) => () => other),
  )
  check(500, fc.integer({ min: 2, max: 20 }), fc.nat(), fc.nat(2), changes, (n, at, part, change) => {
    const { leaves, tree } = commit(distinctSymbols(n))
    const parts = [tree.root, leaves[at % n], tree.proof(at % n)]
    const [root, leaf, proof] = parts.with(part, change(parts[part]))
    expect(provesLeaf(sha256, root, n, at % n, leaf, proof)).toBe(false)
  })
})

test('two nodes do not pass for a symbol', () => {
  const { leaves, tree } = commit(distinctSymbols(2))
  const forged = hashLeaf(sha256, Buffer.concat(leaves))
  expect(provesLeaf(sha256, tree.root, 1, 0, forged, new Uint8Array(0))).toBe(false)
})

test('repeating the last symbol changes the root', () => {
  const symbols = distinctSymbols(3)
  expect(hex(commit([...symbols, symbols[2]]).tree.root)).not.toBe(hex(commit(symbols).tree.root))
})

test("an empty tree, or a proof for no leaf, is the caller's mistake", () => {
  expect(() => commit([])).toThrow(/at least one leaf/)
  expect(() => commit(distinctSymbols(3)).tree.proof(3)).toThrow(/from 0 to 2/)
})
