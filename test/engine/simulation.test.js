import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { committeeGroup } from '../../protocols/core/group.ts'
import { Random } from '../../src/simulator/random.ts'
import { pass, Rig, sleep } from './rig.js'

vi.mock('../../src/platform/after-reads.ts', () => ({ afterReads: (task) => setTimeout(task, 1) }))
beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const SEEDS = Number(process.env.SEEDS ?? 6)
const COMMITTEES = [
  ['hash', 4],
  ['recursive', 4],
  ['relaxed', 6],
  ['hash', 7],
  ['recursive', 3],
  ['hash', 2],
]

/** What an operator, a network or the member's memory may do to a running member. */
const UPSETS = [
  (rig, self, id) => rig.seats[self].engine.abandon(id),
  (rig, self, id) => rig.seats[self].engine.abandon(id),
  (rig, self) => rig.relink(self, rig.random.below(rig.n)),
  (rig, self) => rig.stop(self).then(() => rig.start(self)),
  async (rig, self) => {
    for (const standing of ['wait', 'speak']) {
      rig.seats[self].standing = () => standing
      rig.seats[self].engine.standingChanged()
      await sleep(rig.random.below(300))
    }
  },
]

test.each(Array.from({ length: SEEDS }, (_, seed) => seed))(
  'full members that are upset at random decide every ID alike, and keep nothing else (seed %i)',
  async (seed) => {
    const random = new Random(seed)
    const [protocol, n] = COMMITTEES[seed % COMMITTEES.length]
    const rig = new Rig(random, protocol, n, () => ({
      durable: random.chance(),
      maxOpenInstances: 1 + random.below(3),
      maxOpenBytes: random.pick([30_000, 2 ** 30]),
    }))
    const up = [...rig.seats.keys()].slice(random.chance() ? committeeGroup(protocol, n).t : 0)
    const ids = Array.from({ length: 6 }, (_, index) => `a${index}`)
    const size = random.pick([10, 12_000])

    const run = async () => {
      for (const self of up) await rig.start(self)
      const propose = (self, id) =>
        sleep(random.below(50)).then(() =>
          rig.insist(self, id, new Uint8Array(size).fill(self), self === up[0] || seed % 12 >= 6),
        )
      const decisions = Promise.all(ids.map((id) => Promise.all(up.map((self) => propose(self, id)))))
      for (let count = 0; count < 30; count++) {
        await sleep(random.below(100))
        await random.pick(UPSETS)(rig, random.pick(up), random.pick(ids))
      }
      return decisions
    }
    let decided
    run().then((values) => {
      decided = values.map((all) => new Set(all.flatMap((value) => value?.[0] ?? [])).size)
    })
    for (let second = 0; second < 600 && decided === undefined; second++) await pass(1000)
    await pass(20_000)
    const open = up.map((self) => rig.seats[self].engine.status())
    expect({ wrongs: rig.wrongs, open, decided }).toEqual({
      wrongs: [],
      open: up.map(() => []),
      decided: ids.map(() => 1),
    })

    const stopped = Promise.all(up.map((self) => rig.stop(self)))
    await pass(1000)
    await stopped
    const keys = up.flatMap((self) => [...(rig.seats[self].store?.map ?? rig.seats[self].entries).keys()])
    expect(keys.filter((key) => !/^(decision\/|decided\/|order|format|clock)/.test(key))).toEqual([])
    expect(vi.getTimerCount()).toBe(0)
  },
)

/** Three of four members, who have all proposed in one instance. */
async function threeOfFour(prepare) {
  const rig = new Rig(new Random(1), 'hash', 4, () => ({ durable: false }))
  for (const self of [0, 1, 2]) await rig.start(self)
  prepare(rig)
  const outcome = {}
  for (const self of [0, 1, 2]) {
    rig
      .insist(self, 'ax', Uint8Array.of(self), false)
      .then((value) => Object.assign(outcome, { [self]: value }))
  }
  await pass(2000)
  return { rig, outcome }
}

test('an instance that is abandoned while its predicate runs comes back for a peer that waits', async () => {
  let hangs = true
  const { rig, outcome } = await threeOfFour(({ seats }) => {
    for (const seat of seats) seat.verdict = () => !hangs || new Promise(() => {})
  })
  expect(outcome).toEqual({})
  for (const self of [1, 2]) await rig.seats[self].engine.abandon('ax')
  hangs = false
  await pass(25_000)
  expect([outcome[0]?.length, rig.wrongs]).toEqual([1, []])
})

test('frames that were lost between two members that have both abandoned an instance are made up for', async () => {
  const { rig, outcome } = await threeOfFour(({ seats }) => {
    seats[1].links[2].outbox = seats[2].links[1].outbox = undefined
  })
  for (const self of [1, 2]) await rig.seats[self].engine.abandon('ax')
  rig.relink(1, 2)
  await pass(60_000)
  expect([outcome[0]?.length, rig.wrongs]).toEqual([1, []])
})

test('a proposal made before the member may speak outlasts a restart, and stays its first', async () => {
  const rig = new Rig(new Random(1), 'hash', 1, () => ({ durable: false }))
  const [seat] = rig.seats
  seat.standing = () => 'wait'
  await rig.start(0)
  for (const value of [1, 2]) seat.engine.propose('ax', Uint8Array.of(value))
  await rig.stop(0)
  seat.standing = () => 'speak'
  await rig.start(0)
  seat.engine.propose('ax', Uint8Array.of(3))
  await pass(5000)
  expect([...seat.engine.journal.decision('ax')]).toEqual([1])
  expect([...seat.entries.keys()].filter((key) => key.startsWith('proposal/'))).toEqual([])
})
