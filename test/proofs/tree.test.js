import { createHash } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { Leaves } from '../../src/log/leaves.ts'
import { Tree } from '../../src/log/tree.ts'
import { consistencyHolds, runHolds } from '../../src/merkle/merkle.ts'
import { range } from '../../src/simulator/collections.ts'

const hash = (...parts) => new Uint8Array(createHash('sha256').update(Buffer.concat(parts)).digest())
const LEAVES = range(2100).map((index) => hash(Buffer.from(`\0${index}`)))

/** The RFC's definition, word for word. */
function plainRoot(leaves) {
  if (leaves.length <= 1) return leaves[0] ?? hash()
  const left = 2 ** Math.ceil(Math.log2(leaves.length) - 1)
  return hash(Buffer.of(1), plainRoot(leaves.slice(0, left)), plainRoot(leaves.slice(left)))
}

/** A log on a disk that shows a change only once it is written. */
function open(stored = new Map(), length = 0) {
  const [changes, waiters, reads] = [[], [], []]
  const disk = {
    get: (key) => reads.push(key) && stored.get(key),
    put: (key, value) => changes.push([key, value.slice()]),
    afterWrite: (then) => waiters.push(then),
  }
  const leaves = new Leaves(disk, 1)
  const tree = new Tree(disk, leaves)
  tree.load(length)
  const write = () => {
    for (const [key, value] of changes.splice(0)) stored.set(key, value)
    for (const then of waiters.splice(0)) then()
  }
  const growTo = (end) => {
    while (leaves.length < end) leaves.add(LEAVES[leaves.length], 0)
    leaves.save()
    tree.save()
  }
  return {
    stored,
    reads,
    leaves,
    tree,
    write,
    growTo,
    head: (length) => ({ length, root: tree.root(length) }),
  }
}

function full() {
  const log = open()
  log.growTo(LEAVES.length)
  log.write()
  return log
}

const LENGTHS = [0, 1, 2, 3, 7, 255, 256, 257, 511, 512, 768, 1023, 1024, 1300, 2048, 2100]
const flipped = (bytes) => bytes.map((byte, at) => (at === 0 ? byte ^ 1 : byte))
const spoilt = (path) => [
  [...path, hash()],
  ...path.flatMap((step, at) => [
    path.with(at, flipped(step)),
    path.with(at, step.slice(1)),
    path.toSpliced(at, 1),
  ]),
]

test("the root is the RFC's at every length, before a write, after it and after a restart", () => {
  let log = open()
  for (const [step, length] of LENGTHS.entries()) {
    log.growTo(length)
    expect(log.tree.root(length)).toEqual(plainRoot(LEAVES.slice(0, length)))
    if (step % 2 === 1) log.write()
    if (step % 4 === 3) log = open(log.stored, length)
  }
  for (const length of LENGTHS) expect(log.tree.root(length)).toEqual(plainRoot(LEAVES.slice(0, length)))
  expect(() => log.tree.root(2101)).toThrow(RangeError)
})

test('a store without a tree gets it from one read of each page, and keeps it', () => {
  const { stored } = full()
  const log = open(new Map([...stored].filter(([key]) => !key.startsWith('log/tree/'))), LEAVES.length)
  expect(log.reads).toEqual(['log/tree/1/7', ...range(9).map((page) => `log/leaves/${page}`)])
  expect(log.tree.root(LEAVES.length)).toEqual(plainRoot(LEAVES))
  log.write()
  expect(log.stored).toEqual(stored)
})

test('a path takes one read of a page, and one of a node for each level above', () => {
  const log = open(full().stored, LEAVES.length)
  log.reads.length = 0
  log.tree.runPath(300, 301, LEAVES.length)
  expect(log.reads).toEqual(['log/leaves/1', 'log/tree/1/0', 'log/tree/2/2', 'log/tree/4/4'])
})

describe('checks', () => {
  const { tree, leaves, head } = full()

  test('every run and every pair of heads of small trees holds', () => {
    for (const length of range(14)) {
      for (const to of range(length + 1)) {
        expect(consistencyHolds(head(to), head(length), tree.consistencyPath(to, length))).toBe(true)
        for (const from of range(to)) {
          expect(runHolds(head(length), from, leaves.run(from, to), tree.runPath(from, to, length))).toBe(
            true,
          )
        }
      }
    }
  })

  test.each([
    [0, 1, 1],
    [0, 256, 2100],
    [250, 530, 1300],
    [2099, 2100, 2100],
  ])('the run %i to %i of %i holds only as it is', (from, to, length) => {
    const [run, path, top] = [leaves.run(from, to), tree.runPath(from, to, length), head(length)]
    expect(runHolds(top, from, run, path)).toBe(true)
    expect(runHolds(top, from + 1, run, path)).toBe(false)
    for (const other of [flipped(run), run.slice(1), run.slice(32)])
      expect(runHolds(top, from, other, path)).toBe(false)
    for (const other of spoilt(path)) expect(runHolds(top, from, run, other)).toBe(false)
  })

  test.each([
    [0, 5],
    [7, 7],
    [256, 1300],
    [771, 2100],
  ])('the step from %i to %i holds only as it is', (from, to) => {
    const [earlier, later, path] = [head(from), head(to), tree.consistencyPath(from, to)]
    expect(consistencyHolds(earlier, later, path)).toBe(true)
    expect(consistencyHolds({ ...earlier, root: flipped(earlier.root) }, later, path)).toBe(false)
    expect(consistencyHolds(earlier, { ...later, root: flipped(later.root) }, path)).toBe(from === 0)
    expect(consistencyHolds(later, earlier, path)).toBe(from === to)
    for (const other of spoilt(path)) expect(consistencyHolds(earlier, later, other)).toBe(false)
  })
})
