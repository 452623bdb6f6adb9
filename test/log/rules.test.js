import fc from 'fast-check'
import { concat } from 'uint8arrays/concat'
import { describe, expect, test } from 'vitest'
import { frameHead, note, readFrame } from '../../protocols/core/frame.ts'
import { decodeBatch, encodeBatch, MAX_BATCH_ENTRIES, splitIntoBatches } from '../../src/log/batch.ts'
import { Checker } from '../../src/log/checker.ts'
import { LOG } from '../../src/log/gossip.ts'
import { History } from '../../src/log/history.ts'
import { Intake } from '../../src/log/intake.ts'
import { FETCH_WINDOW, KNOWN_BURST } from '../../src/log/limits.ts'
import { Pool } from '../../src/log/pool.ts'
import { Sequencer } from '../../src/log/sequencer.ts'
import { isSlotName } from '../../src/log/slots.ts'
import { range } from '../../src/simulator/collections.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { stopClock } from '../service/clock.js'
import { text } from '../support/committee.js'
import { entryOf } from './simulation.js'

const check = (property) => fc.assert(property, { seed: 5, numRuns: 500 })
const texts = (entries) => entries.map(({ value }) => text(value))
const entries = fc.array(fc.record({ value: fc.uint8Array({ maxLength: 12 }) }), { maxLength: 8 })

/** Good bytes with some changed, and perhaps cut short: random ones seldom get past the first length. */
const damaged = (good) =>
  fc
    .tuple(good, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }), fc.nat(3))
    .map(([bytes, edits, cut]) => {
      for (const [at, byte] of edits) bytes[at % bytes.length] = byte
      return bytes.subarray(0, bytes.length - cut)
    })

describe('a batch', () => {
  test('gives back its entries, the empty one too', () => {
    expect(encodeBatch([entryOf(''), entryOf('a')])).toEqual(Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 1, 97))
    check(
      fc.property(entries, (all) => {
        expect(decodeBatch(encodeBatch(all))).toEqual(all.map(({ value }) => value))
      }),
    )
  })

  test('has one encoding, and other bytes are refused without a throw', () => {
    check(
      fc.property(fc.oneof(fc.uint8Array(), damaged(entries.map(encodeBatch))), (bytes) => {
        const values = decodeBatch(bytes)
        if (values !== undefined) expect(encodeBatch(values.map((value) => ({ value })))).toEqual(bytes)
      }),
    )
  })

  test('holds a bounded number of entries', () => {
    expect(decodeBatch(new Uint8Array(4 * MAX_BATCH_ENTRIES))).toHaveLength(MAX_BATCH_ENTRIES)
    expect(decodeBatch(new Uint8Array(4 * MAX_BATCH_ENTRIES + 4))).toBeUndefined()
  })

  test('is split in order and within the limit, but for an entry alone', () => {
    check(
      fc.property(entries, fc.nat(40), (all, limit) => {
        const batches = [...splitIntoBatches(all, limit)]
        expect(batches.flatMap(decodeBatch)).toEqual(all.map(({ value }) => value))
        for (const batch of batches) if (batch.length > limit) expect(decodeBatch(batch)).toHaveLength(1)
      }),
    )
  })

  test('is valid if all its entries are, and the predicate sees none twice', async () => {
    const seen = []
    const predicate = async (value) => seen.push(text(value)) && text(value) !== 'bad'
    const checker = new Checker({ predicate, isKnown: (key) => key === entryOf('known').key })
    const verdict = (...words) => checker.checkBatch(encodeBatch(words.map(entryOf)))
    expect(await verdict()).toBe(true)
    expect(await verdict('a', 'known', 'a')).toBe(true)
    expect(await verdict('a', 'bad')).toBe(false)
    expect(await checker.checkBatch(Uint8Array.of(1))).toBe(false)
    expect(seen).toEqual(['a', 'bad'])
  })
})

test("a damaged frame of the log's is read or refused, without a throw", () => {
  const frames = fc.tuple(fc.maxSafeNat(), entries, fc.boolean()).map(([slots, all, again]) => {
    const outgoing = note(LOG, 0, { slots, entries: encodeBatch(all), again })
    return concat([frameHead('', outgoing, false), outgoing.body])
  })
  check(
    fc.property(damaged(frames), (bytes) => {
      const frame = readFrame(LOG, bytes, 1000)
      if (typeof frame === 'string') return frame === 'malformed'
      expect(frame.message.slots).toBeGreaterThanOrEqual(0)
      expect(decodeBatch(frame.message.entries)?.length ?? 0).toBeLessThanOrEqual(bytes.length / 4)
    }),
  )
})

test('a slot has one name', () => {
  expect(['0', '7', '10', '9'.repeat(15)].every(isSlotName)).toBe(true)
  expect(['', '00', '07', '-1', '1e3', '1.0', ' 1', '1\n', '9'.repeat(16)].some(isSlotName)).toBe(false)
})

describe('the pool', () => {
  test('gives each sender its share of a batch, and what is left over to the oldest', () => {
    const pool = new Pool(4, 0)
    for (const [sender, count] of [
      [1, 9],
      [2, 9],
      [3, 1],
    ]) {
      for (const number of range(count)) pool.add(sender, entryOf(`${sender}${number}`))
    }
    expect(texts(pool.choose(7 * 6))).toEqual(['10', '11', '12', '13', '20', '21', '30'])
  })

  test('shares the count of entries as it does the bytes', () => {
    const pool = new Pool(4, 0)
    for (const number of range(MAX_BATCH_ENTRIES + 1)) pool.add(1, entryOf(`${number}`))
    pool.add(2, entryOf('late'))
    const chosen = texts(pool.choose(2 ** 20))
    expect([chosen.length, chosen.at(-1)]).toEqual([MAX_BATCH_ENTRIES, 'late'])
  })

  test('always proposes its oldest entry, and stays within the limit', () => {
    const arrivals = fc.array(fc.tuple(fc.nat(3), fc.string({ maxLength: 36 })), { minLength: 1 })
    check(
      fc.property(arrivals, (all) => {
        const pool = new Pool(4, 0)
        for (const [sender, words] of all) pool.add(sender, entryOf(words))
        const chosen = pool.choose(40)
        expect(texts(chosen)[0]).toBe(all[0][1])
        expect(encodeBatch(chosen).length).toBeLessThanOrEqual(40)
      }),
    )
  })
})

test("the intake looks at a burst of a peer's known entries, and one more for each entry logged", () => {
  stopClock()
  let reads = 0
  const intake = new Intake(new Pool(4, 0), () => ++reads > 0)
  const copies = (count) => Array(count).fill(new Uint8Array(0))
  expect([intake.reserve(1, copies(KNOWN_BURST + 1)).complete, reads]).toEqual([false, KNOWN_BURST])
  expect([intake.isReadyFor(1), intake.isReadyFor(2)]).toEqual([false, true])

  intake.logged(100)
  expect([100, 1].map((count) => intake.reserve(1, copies(count)).complete)).toEqual([true, false])
})

describe('the sequencer', () => {
  const create = () => new Sequencer({ protocol: 'hash', n: 4, self: 0, maxValueSize: 100 })

  test('proposes nothing while idle, and the empty batch once in a slot that others have opened', () => {
    const sequencer = create()
    expect(sequencer.takeProposal()).toBeUndefined()
    sequencer.opened(1)
    expect(sequencer.takeProposal()).toBeUndefined()
    sequencer.applied([])
    expect([sequencer.takeProposal(), sequencer.takeProposal()]).toEqual([[], undefined])
  })

  test('believes t + 1 members that they are ahead, and fetches a window of slots', () => {
    const sequencer = create()
    sequencer.heard(1, 2 ** 60)
    expect(sequencer.takeFetches()).toEqual([])
    sequencer.heard(2, FETCH_WINDOW + 1)
    expect(sequencer.takeFetches()).toEqual(range(FETCH_WINDOW))
    sequencer.applied([])
    sequencer.applied([])
    expect([sequencer.takeFetches(), sequencer.takeFetches()]).toEqual([[FETCH_WINDOW], []])
  })

  test('opens the slots of its window, and beyond it one at a time that may be undecided', () => {
    const sequencer = create()
    const admitted = (slots) => slots.filter((slot) => sequencer.admit(slot))
    for (const member of [1, 2]) sequencer.heard(member, 100)
    expect(admitted(range(110))).toEqual([...range(FETCH_WINDOW), 100])
    sequencer.decided(100)
    sequencer.applied([])
    expect(admitted(range(110).slice(FETCH_WINDOW))).toEqual([FETCH_WINDOW, 101])
  })

  test("relays a peer's entry once it has lost two slots with it", () => {
    const sequencer = create()
    sequencer.pool.add(1, entryOf('left out'))
    const news = range(3).map(() => {
      sequencer.takeProposal()
      sequencer.applied([])
      return texts(sequencer.pool.takeNews())
    })
    expect(news).toEqual([[], ['left out'], []])
  })
})

test('the history gives a repeated entry its first index, and finds every index among empty slots', () => {
  const slots = [[], ['a', 'b', 'a'], [], ['b'], ['a', 'c'], []].map((words) => words.map(entryOf))
  const history = new History(new Ledger(), (slot) => encodeBatch(slots[slot]))
  for (const slot of slots)
    history.apply(
      slot,
      () => false,
      () => {},
    )
  expect(history.written).toEqual({ slots: 6, length: 3 })
  expect([...'abcd'].map((words) => history.indexOf(entryOf(words).key))).toEqual([0, 1, 2, undefined])
  expect(range(3).map((index) => history.slotOf(index))).toEqual([1, 1, 4])
  expect(range(6).map((slot) => history.read(slot).values.map(text).join(''))).toEqual([
    '',
    'ab',
    '',
    '',
    'c',
    '',
  ])
})
