import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { note } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { runPruning } from '../../src/simulator/pruning.ts'
import { Random } from '../../src/simulator/random.ts'
import { pass, Rig } from './rig.js'

vi.mock('../../src/platform/after-reads.ts', () => ({ afterReads: (task) => setTimeout(task, 1) }))
beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const VALUE = Uint8Array.of(7)
const DIGEST = [...sha256(VALUE)]

/** Lets time pass until the promise settles, and gives its value, or its error's name. */
async function outcome(promise) {
  let result = 'it hangs'
  promise.then(
    (value) => (result = value instanceof Uint8Array ? [...value] : value),
    (error) => (result = error.name),
  )
  for (let turn = 0; turn < 400 && result === 'it hangs'; turn++) await pass(50)
  return result
}

/** The members in `up` have decided and halted `ids`, one after another. */
async function decided({ protocol = 'hash', n = 4, up = [0, 1, 2], ids = ['ax'], durable = true } = {}) {
  const rig = new Rig(new Random(1), protocol, n, () => ({ durable }))
  for (const seat of rig.seats) seat.verdict = () => true
  for (const self of up) await outcome(rig.start(self))
  for (const id of ids) await outcome(Promise.all(up.map((self) => rig.insist(self, id, VALUE, true))))
  await pass(200)
  rig.at = (self) => rig.seats[self].engine
  rig.prune = (...members) => outcome(Promise.all(members.map((self) => rig.at(self).keepLast('a', 0))))
  rig.restart = (self) => outcome(rig.stop(self).then(() => rig.start(self)))
  rig.keys = (self) => [...(rig.seats[self].store?.map ?? rig.seats[self].entries).keys()]
  return rig
}

test('a late member ends with the value or its digest, whatever faulty members say of pruning', () => {
  const results = Array.from({ length: 400 }, (_, seed) => ({ seed, ...runPruning(seed) }))
  expect(results.filter(({ violation }) => violation)).toEqual([])
  expect(new Set(results.flatMap(({ reached }) => reached)).size).toBe(3)
})

test.each([true, false])(
  'a pruned ID stays decided, and gets no second vote (store: %s)',
  async (durable) => {
    const rig = await decided({ durable })
    expect(await rig.prune(0, 1, 2)).toEqual([1, 1, 1])
    await rig.restart(0)
    for (const self of [0, 1, 2]) {
      rig.at(self).propose('ax', Uint8Array.of(8))
      expect(await outcome(rig.at(self).decision('ax'))).toBe('PrunedError')
      expect([rig.at(self).status(), [...rig.at(self).journal.digest('ax')]]).toEqual([[], DIGEST])
      expect(rig.keys(self).filter((key) => key.includes('/'))).toEqual(['decided/ax'])
    }
    expect([await rig.prune(0), rig.wrongs]).toEqual([[0], []])
  },
)

test('the last decisions are kept, in the order in which they came and across a restart', async () => {
  const rig = await decided({ ids: ['az', 'ay', 'ax'] })
  await rig.restart(0)
  expect(await outcome(rig.at(0).keepLast('a', 4))).toBe(0)
  expect(await outcome(rig.at(0).keepLast('a', 1))).toBe(2)
  expect(rig.keys(0).filter((key) => key.startsWith('decision/'))).toEqual(['decision/ax'])
})

test('a value stays until its instance has halted, and goes in a later pass', async () => {
  const rig = await decided({ ids: [] })
  const { receive } = rig.at(0)
  rig.at(0).receive = (from, frame) => {
    if (!['halting', 'fetch'].includes(frame.protocol.name)) receive.call(rig.at(0), from, frame)
  }
  await outcome(Promise.all([0, 1, 2].map((self) => rig.insist(self, 'ax', VALUE, true))))
  expect([await rig.prune(0), rig.at(0).prune('ax')]).toEqual([[0], false])
  await rig.restart(0)
  await pass(3000)
  expect(await rig.prune(0)).toEqual([1])
})

test.each([
  ['format 1', []],
  ['format 2', DIGEST],
])('a decision of %s counts as the oldest, and keeps its digest', async (_, digest) => {
  const rig = await decided()
  const { ledger } = rig.seats[0]
  ledger.put('decision/aold', VALUE)
  ledger.put('decided/aold', Uint8Array.from(digest))
  await rig.restart(0)
  expect(await outcome(rig.at(0).keepLast('a', 2))).toBe(0)
  expect(await outcome(rig.at(0).keepLast('a', 1))).toBe(1)
  await rig.restart(0)
  const { digest: kept, ...rest } = rig.at(0).journal.entry('aold')
  expect([[...kept], rest]).toEqual([DIGEST, { epoch: 0, fate: 'pruned' }])
  expect(await outcome(rig.at(0).decision('ax'))).toEqual([7])
})

test.each(['hash', 'recursive'])(
  '%s: a late member gets the value from its last holder',
  async (protocol) => {
    const rig = await decided({ protocol })
    await rig.prune(0, 1)
    await outcome(rig.start(3))
    expect([await outcome(rig.at(3).decision('ax')), rig.at(3).problems(), rig.wrongs]).toEqual([[7], [], []])
  },
)

test('a late member that proposes settles on the digest, says so, and passes it on', async () => {
  const rig = await decided()
  await rig.prune(0, 1, 2)
  await outcome(rig.start(3))
  expect(await outcome(rig.insist(3, 'ax', Uint8Array.of(8), true))).toBe('PrunedError')
  expect([rig.at(3).status(), rig.at(3).problems()]).toMatchObject([
    [],
    [{ kind: 'behind', blocking: false }],
  ])
  await rig.restart(3)
  expect(await outcome(rig.at(3).decision('ax'))).toBe('PrunedError')
  expect(rig.keys(3).filter((key) => key.includes('/'))).toEqual(['decided/ax'])

  for (const self of [0, 1]) await outcome(rig.stop(self))
  rig.seats[0].store.map.clear()
  await outcome(rig.start(0))
  expect(await outcome(rig.at(0).decision('ax'))).toBe('PrunedError')
  expect([[...rig.at(0).journal.digest('ax')], rig.wrongs]).toEqual([DIGEST, []])
})

test('a value that was missed while its holder was away is got by a later read, and a false one refused', async () => {
  const rig = await decided()
  await rig.prune(0, 1)
  await outcome(rig.stop(2))
  await outcome(rig.start(3))
  expect(await outcome(rig.at(3).decision('ax'))).toBe('PrunedError')
  rig.at(3).receive(1, { ...note(FETCH, 3, {}), id: 'ax', message: { value: Uint8Array.of(8) } })
  expect(rig.wrongs).toEqual([{ member: 1, kind: 'invalid', protocol: 'fetch' }])
  await rig.restart(3)
  await outcome(rig.start(2))
  expect(await outcome(rig.at(3).decision('ax'))).toEqual([7])
  expect(await rig.prune(3)).toEqual([1])
})

test('a decision that is learned from outside never replaces one, nor brings back a pruned value', async () => {
  const rig = await decided()
  await rig.prune(0)
  const { journal } = rig.at(0)
  const digest = sha256(VALUE)
  journal.learn('ax', { digest, value: VALUE, epoch: 3 })
  journal.learn('ay', { digest, epoch: 2 ** 32 - 1 })
  journal.learn('az', { digest, epoch: 3 })
  journal.learn('az', { digest, value: VALUE })
  await rig.restart(0)
  expect(['ax', 'ay', 'az'].map((id) => rig.at(0).journal.entry(id))).toMatchObject([
    { epoch: 0, fate: 'pruned' },
    { epoch: 2 ** 32 - 1, fate: 'missed' },
    { epoch: 3, fate: 'kept' },
  ])
})
