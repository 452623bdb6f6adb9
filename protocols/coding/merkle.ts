/**
 * A Merkle tree over the symbols of a codeword: leaf = H(0 ‖ symbol), inner node = H(1 ‖ left ‖ right).
 *
 * The prefixes keep a symbol from passing for a pair of nodes. The last node of an odd level moves up
 * unchanged, never paired with itself, so n and a position fix one path and a root has one leaf at its end.
 */
import { equalBytes, HASH_SIZE, type Hash } from '../core/bytes.ts'

const LEAF = Uint8Array.of(0)
const INNER = Uint8Array.of(1)

export function hashLeaf(hash: Hash, symbol: Uint8Array): Uint8Array {
  return hash(LEAF, symbol)
}

export class MerkleTree {
  readonly root: Uint8Array
  /** From the leaves up to the root. */
  readonly #levels: (readonly Uint8Array[])[]

  constructor(hash: Hash, leafHashes: readonly Uint8Array[]) {
    if (leafHashes.length === 0) throw new RangeError('A Merkle tree needs at least one leaf')
    let level = leafHashes
    this.#levels = [level]
    while (level.length > 1) {
      const parents: Uint8Array[] = []
      for (let left = 0; left < level.length; left += 2) {
        parents.push(left + 1 < level.length ? hash(INNER, level[left], level[left + 1]) : level[left])
      }
      level = parents
      this.#levels.push(level)
    }
    this.root = level[0]
  }

  /** The siblings on the way from this leaf to the root, one after another. */
  proof(position: number): Uint8Array {
    const n = this.#levels[0].length
    if (!isPosition(position, n)) {
      throw new RangeError(`A leaf's position must be from 0 to ${n - 1}, not ${position}`)
    }
    const siblings = this.#levels
      .map((level, height) => level[(position >> height) ^ 1])
      .filter((sibling) => sibling !== undefined)
    const proof = new Uint8Array(siblings.length * HASH_SIZE)
    for (let i = 0; i < siblings.length; i++) proof.set(siblings[i], i * HASH_SIZE)
    return proof
  }
}

/** Whether the tree of n leaves under `root` has `leafHash` at `position`. Any bytes are safe to pass. */
export function provesLeaf(
  hash: Hash,
  root: Uint8Array,
  n: number,
  position: number,
  leafHash: Uint8Array,
  proof: Uint8Array,
): boolean {
  if (!isPosition(position, n) || leafHash.length !== HASH_SIZE) return false
  let node = leafHash
  let used = 0
  for (let index = position, last = n - 1; last > 0; index >>= 1, last >>= 1) {
    if ((index ^ 1) > last) continue
    const sibling = proof.subarray(used, used + HASH_SIZE)
    used += HASH_SIZE
    node = index & 1 ? hash(INNER, sibling, node) : hash(INNER, node, sibling)
  }
  return used === proof.length && equalBytes(node, root)
}

function isPosition(position: number, n: number): boolean {
  return Number.isInteger(position) && position >= 0 && position < n
}
