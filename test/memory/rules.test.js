import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { fromString } from 'uint8arrays/from-string'
import { expect, test } from 'vitest'
import { MAX_RUNS, MAX_WORDS, PAGE, SEARCH_COST } from '../../src/memory/limits.ts'
import { Lineage, NO_LINEAGE } from '../../src/memory/lineage.ts'
import { DecidedList, pageOfWords, WordsList } from '../../src/memory/lists.ts'
import { Refill } from '../../src/memory/refill.ts'
import { load } from '../../src/memory/stored.ts'
import { fromWire, MEMORY, toWire } from '../../src/memory/wire.ts'
import { Words } from '../../src/memory/words.ts'
import { runMemory } from '../../src/simulator/memory/run.ts'
import { stopClock } from '../service/clock.js'

const idsUpTo = (length) => Array.from({ length }, (_, at) => `a${at}`)

test('2,000 simulated runs break no rule, and reach every situation', () => {
  const results = Array.from({ length: 2000 }, (_, seed) => ({ seed, ...runMemory(seed) }))
  expect(results.filter(({ violation }) => violation)).toEqual([])
  expect([...new Set(results.flatMap(({ reached }) => reached))].sort().join()).toBe(
    'afresh,crash at a write,fetched,intact,late proof,lost,mending,out,recovered,twin,unsure',
  )
})

test('a store knows the marks of more runs than it lists', () => {
  let record = NO_LINEAGE
  const marks = Array.from({ length: 3 * MAX_RUNS }, (_, run) => {
    const lineage = new Lineage(`${run}`, record)
    const mark = lineage.renew()
    record = lineage.record
    return mark
  })
  expect(record.runs).toHaveLength(MAX_RUNS)
  const lineage = new Lineage('last', record)
  expect(new Set(marks.map((mark) => lineage.hear(mark)))).toEqual(new Set(['known']))
  expect(lineage.hear({ ...marks.at(-1), run: 'unknown' })).toBe('forgotten')
})

test.each([
  [3 * PAGE + 1, 3 * PAGE + 1],
  [MAX_WORDS + PAGE + 1, MAX_WORDS],
])('of a list of %i instances with words, %i count', (length, counted) => {
  const all = idsUpTo(length).sort()
  const asked = []
  const words = new Words({ n: 2, t: 0, peers: new Map([[1, 'intact']]), send: (_, ask) => asked.push(ask) })
  words.ask(false)
  for (const { after } of asked) words.receive(1, pageOfWords(all, after))
  expect(words.witnesses).toEqual([1])
  expect(words.ids).toEqual(all.slice(0, counted))
})

test("a peer's words are searched once for all pages, and it pays for what is found", () => {
  const costs = []
  const list = new WordsList(() => idsUpTo(PAGE + 1), { spend: (cost) => costs.push(cost) })
  const first = list.page('')
  expect([...first.ids, ...list.page(first.ids.at(-1)).ids]).toEqual(idsUpTo(PAGE + 1).sort())
  expect(costs).toEqual([SEARCH_COST + PAGE + 1])
})

test('a decision whose fetch ends without it is fetched again', () => {
  const fetches = []
  const peers = new Map([[1, 'intact']])
  const setting = { n: 2, t: 0, peers, owns: () => true, isDecided: () => false, send: () => {} }
  const refill = new Refill(setting, { fetch: (id) => fetches.push(id) })
  refill.advance()
  refill.receivePage(1, { after: '', ids: ['ax'], more: false })
  for (const _ of ['first', 'again']) {
    refill.receiveReply(1, { decided: ['ax'], undecided: [] })
    refill.advance()
    refill.fetched('ax')
  }
  expect([fetches, refill.done]).toEqual([['ax', 'ax'], false])
})

test('the decided IDs are read once for all pages, and again if the place was given up', async () => {
  const all = idsUpTo(3 * PAGE + 5)
  let reads = 0
  const list = new DecidedList(async function* () {
    reads++
    yield* all
  })
  const first = await list.page('')
  const second = await list.page(first.ids.at(-1))
  expect([await list.page(second.after), reads]).toEqual([second, 1])
  list.close()
  const third = await list.page(second.ids.at(-1))
  const last = await list.page(third.ids.at(-1))
  expect([first, second, third, last].flatMap(({ ids }) => ids)).toEqual(all)
  expect([third.more, last.more, reads]).toEqual([true, false, 2])
})

test('a peer that asks for places which are not in the list is refused after a while', async () => {
  stopClock()
  const list = new DecidedList(async function* () {
    yield* idsUpTo(40_000)
  })
  const pages = [await list.page('x'), await list.page('y'), await list.page('z')]
  expect(pages.map((page) => page?.ids)).toEqual([[], [], undefined])
})

test('every message comes through the wire as it was', () => {
  const mark = { era: 1, count: 2 ** 40, run: '0123456789abcdef', follows: '', signature: new Uint8Array(64) }
  const ids = ['a\ufeffé', `a${'x'.repeat(256)}`]
  for (const message of [
    { type: 'greeting', yours: undefined, ask: true },
    { type: 'greeting', yours: mark, ask: false },
    { type: 'mark', mark },
    { type: 'list', list: 'decided', after: 'l7' },
    { type: 'page', list: 'words', after: '', ids, more: true },
    { type: 'query', ids },
    { type: 'reply', decided: ids, undecided: ['l0'] },
  ]) {
    const fields = MEMORY.codec.decode(MEMORY.codec.encode(toWire('mending', message)))
    expect(fromWire(fields)).toEqual(['mending', message])
  }
})

test('no fields make the reader throw, or give more than a page', () => {
  const ids = fc.oneof(
    fc.uint8Array(),
    fc.nat(2 * PAGE).map((count) => Uint8Array.from({ length: 2 * count }, (_, at) => (at % 2 ? 97 : 1))),
  )
  const fields = fc.record({ type: fc.nat(8), condition: fc.nat(5), ids, undecided: ids })
  fc.assert(
    fc.property(fields, (some) => {
      const {
        ids = [],
        decided = [],
        undecided = [],
      } = fromWire({ after: '', restoration: new Uint8Array(0), ...some })?.[1] ?? {}
      expect(ids.length + decided.length + undecided.length).toBeLessThanOrEqual(PAGE)
    }),
  )
})

test('the entries of version 1 are read, and a later version is refused', () => {
  const entries = JSON.parse(readFileSync(new URL('../fixtures/memory/entries-1.json', import.meta.url)))
  const ledger = { get: (key) => entries[key] && fromString(entries[key], 'hex') }
  const { record, out, marks } = load(ledger, ['self', 'peer'])
  expect(record).toMatchObject({ condition: 'mending', era: 1, count: 8, runs: [['0123456789abcdef', 8]] })
  expect(out).toEqual(['ax', 'l3'])
  expect([...marks]).toMatchObject([[1, { era: 0, count: 5, run: 'fedcba9876543210' }]])
  expect(() => load({ get: () => fromString('{"version":2}') }, [])).toThrow(/Upgrade/)
})
