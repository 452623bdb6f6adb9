// Steady load with retention on. The disk may grow by little more than a hash for each entry, and memory not at all.
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, test } from 'vitest'
import { levelStore } from '../../src/node/index.ts'
import { eventually, TestCommittee } from '../support/committee.js'
import { scratch } from '../support/processes.js'
import { inParallel, MiB, report } from './members.js'

const MEMBERS = Number(process.env.MEMBERS ?? 4)
const KEPT = 1000
const CHECKPOINTS = 8
/** Growth counts from here, when the compiler has settled and the store's own buffers are full. */
const FIRST = 1
/** For each member. The table of repeats swings by 2 MiB, and its filter grows until it has 16. */
const slack = (entries) => 2 * MiB + Math.min(16 * MiB, 2 * entries)

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

function held() {
  // The second collection waits until the first has freed its buffers.
  collect()
  collect()
  const { heapUsed, external } = process.memoryUsage()
  return (heapUsed + external) / MEMBERS
}

function folderSize(dir) {
  const sizeOf = (name) => statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0
  return readdirSync(dir).reduce((sum, name) => sum + sizeOf(name), 0)
}

async function liveSize(store) {
  let size = 0
  for await (const [key, value] of store.entries('')) size += key.length + value.length
  return size
}

/** Of the straight line that fits best, since a store's size swings as it compacts. */
function slope(values, step) {
  const middle = (values.length - 1) / 2
  const sum = (term) => values.reduce((total, value, place) => total + term(value, place - middle), 0)
  return sum((value, x) => value * x) / sum((_, x) => x * x) / step
}

test.each([
  ['full', 8192, 1_000_000],
  ['small', 4, 100_000],
])('with %s slots, from %i callers', async (slots, callers, usual) => {
  const step = Math.ceil(Number(process.env.ENTRIES ?? usual) / CHECKPOINTS)
  const dir = await scratch()
  const stores = Array.from({ length: MEMBERS }, (_, member) => levelStore(join(dir, `${member}`)))
  const service = (member) => ({ store: stores[member], retain: { entries: KEPT } })
  const committee = await TestCommittee.start(MEMBERS, { service })
  const { services } = committee
  const append = (number) => services[number % MEMBERS].append(crypto.getRandomValues(new Uint8Array(250)))

  const rows = []
  for (let done = step; rows.length < CHECKPOINTS; done += step) {
    await inParallel(done - step, done, callers, append)
    await eventually(() => {
      for (const member of services) expect(member.status().log.first).toBeGreaterThanOrEqual(done - KEPT)
    })
    // This returns once all is deleted.
    await services[0].prune({ before: 0 })
    rows.push({ folder: folderSize(join(dir, '0')), live: await liveSize(stores[0]), held: held() })
    const { folder, live, held: memory } = rows.at(-1)
    const inMiB = [folder, live, memory].map((size) => (size / MiB).toFixed(1))
    report(
      `${slots} slots, ${done} entries: MiB of folder, of keys and values, and of memory ${inMiB.join(' ')}`,
    )
  }

  const growth = (key) =>
    slope(
      rows.slice(FIRST).map((row) => row[key]),
      step,
    )
  const perEntry = ['folder', 'live', 'held'].map((key) => growth(key).toFixed(1))
  report(`${slots} slots: bytes of each for a pruned entry ${perEntry.join(' ')}`)
  expect(growth('live')).toBeLessThanOrEqual(150)
  expect(growth('folder')).toBeLessThanOrEqual(150)
  expect(rows.at(-1).held - rows[FIRST].held).toBeLessThan(slack(CHECKPOINTS * step))
  expect(committee.faults).toEqual([])
})
