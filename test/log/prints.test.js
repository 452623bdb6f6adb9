import { expect, test } from 'vitest'
import { Leaves } from '../../src/log/leaves.ts'
import { Random } from '../../src/simulator/random.ts'
import { hex } from '../support/hex.js'

const SHAPE = { generation: 2 ** 14, topBits: 9, bucketRows: 40, filterBytes: 2 ** 16 }
const COUNT = 5 * SHAPE.generation + 777

/** A disk that shows changes only once they are written. */
class SlowDisk {
  reads = 0
  stored = new Map()
  changes = new Map()
  waiters = []

  get(key) {
    this.reads++
    return this.stored.get(key)
  }

  put(key, value) {
    this.changes.set(key, value.slice())
  }

  afterWrite(then) {
    this.waiters.push(then)
  }

  write() {
    for (const [key, value] of this.changes) this.stored.set(key, value)
    this.changes.clear()
    for (const then of this.waiters.splice(0)) then()
  }

  crash() {
    this.changes.clear()
    this.waiters = []
  }
}

function randomLeaves(random, count) {
  return new Uint8Array(Uint32Array.from({ length: 8 * count }, () => random.word()).buffer)
}

test('leaves are found while their prints move to the store, whatever write a crash cuts short', () => {
  const random = new Random(1)
  const all = randomLeaves(random, COUNT)
  const disk = new SlowDisk()
  let leaves = new Leaves(disk, 1, SHAPE)
  const wrong = []
  for (let step = 1; leaves.length < COUNT || disk.waiters.length > 0; step++) {
    disk.write()
    const written = leaves.length
    for (const end = Math.min(COUNT, written + 3000); leaves.length < end; ) {
      if (leaves.find(all, 32 * leaves.length) !== undefined) wrong.push(leaves.length)
      leaves.add(all, 32 * leaves.length)
    }
    leaves.save()
    leaves.turn()
    if (step % 3 === 0) {
      disk.crash()
      leaves = new Leaves(disk, step, SHAPE)
      leaves.load(written, () => {})
      leaves.turn()
    }
    for (let index = step; index < leaves.length; index += 211) {
      if (leaves.find(all, 32 * index) !== index) wrong.push(index)
    }
  }
  for (let index = 0; index < COUNT; index++) if (leaves.find(all, 32 * index) !== index) wrong.push(index)
  expect(wrong).toEqual([])
  expect(disk.stored.has('log/print/12/0')).toBe(true)

  disk.reads = 0
  const restarted = new Leaves(disk, 2, SHAPE)
  restarted.load(COUNT, () => {})
  expect(disk.reads).toBe(1 + Math.ceil(777 / 256))

  const others = randomLeaves(random, 20_000)
  expect(restarted.firstNew(all)).toBeUndefined()
  disk.reads = 0
  for (let at = 0; at < others.length; at += 32) if (restarted.find(others, at) !== undefined) wrong.push(at)
  expect(wrong).toEqual([])
  // The filter is as large as it may be, with 6.4 bits for each print, and a search reads two buckets.
  expect(disk.reads).toBeLessThan(20_000 / 5)
})

test('a print is stored as it always was', () => {
  const disk = new SlowDisk()
  const leaves = new Leaves(disk, 0x1234_5678_9abc, SHAPE)
  const all = randomLeaves(new Random(2), SHAPE.generation)
  for (let at = 0; at < all.length; at += 32) leaves.add(all, at)
  leaves.turn()
  disk.write()
  expect(hex(disk.get('log/prints'))).toBe('123456789abc0000000000000100')
  expect(hex(disk.get('log/print/9/3').subarray(0, 17))).toMatchInlineSnapshot(
    `"0001821f0100000117018d84ff00000187"`,
  )
})
