import { readFileSync } from 'node:fs'
import { fromString } from 'uint8arrays/from-string'
import { expect, test } from 'vitest'
import { sha256, sha256Leaf } from '#sha256'
import { oldSource } from '../../src/log/backlog.ts'
import { encodeList, leafOf } from '../../src/log/batch.ts'
import { NO_HASH } from '../../src/log/fields.ts'
import { Lasting } from '../../src/log/lasting.ts'
import { BOUNDS } from '../../src/log/limits.ts'
import { decodePoint, encodePoint } from '../../src/log/point.ts'
import { Walk } from '../../src/log/walk.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { decodeQuestion, encodeQuestion } from '../../src/transfer/wire.ts'
import { bytes, text } from '../support/committee.js'

const BASIS = { hash: sha256, hashLeaf: sha256Leaf, bounds: BOUNDS, salt: 7 }

function load(entries = new Map(), decisions = new Map()) {
  const disk = new Ledger(undefined, undefined, entries)
  const drop = (slot) => decisions.delete(slot)
  const lasting = new Lasting(BASIS, { disk, decisions: { get: (slot) => decisions.get(slot), drop } })
  lasting.load()
  return lasting
}

function read({ history }, from, to = history.written.length) {
  const texts = []
  for (const walk = new Walk(history, from); walk.index < to; ) texts.push(...walk.next().map(text))
  return texts.join('')
}

function prune(lasting, before) {
  let first
  lasting.prune(before, (index) => {
    first = index
  })
  while (first === undefined) lasting.turn()
  return first
}

test('a stored log that has been pruned and has jumped is read, and pruned up to its snapshot', () => {
  const stored = JSON.parse(readFileSync(new URL('../fixtures/log/store-3.json', import.meta.url)))
  const entries = new Map(Object.entries(stored).map(([key, hex]) => [key, fromString(hex, 'hex')]))
  const lasting = load(entries)
  const { history, snapshots } = lasting
  expect([read(lasting, 3, 4), read(lasting, 5)]).toEqual(['d', 'fghi'])
  for (const index of [2, 4])
    expect(() => read(lasting, index)).toThrow(expect.objectContaining({ first: 5 }))
  expect([...'aeh'].map((entry) => history.leaves.find(leafOf(BASIS, bytes(entry))))).toEqual([0, 4, 7])
  expect(history.pointAt(5)).toMatchObject({ length: 9, heights: [0, 5], seats: bytes('seats') })
  expect(history.tree.root(8)).toEqual(lasting.signed.point.root)
  expect([snapshots.read().index, text(snapshots.read().bytes)]).toEqual([6, 'abcdef'])

  expect(prune(lasting, 9)).toBe(6)
  expect(read(load(entries), 6)).toBe('ghi')
  expect([...entries.keys()].filter((key) => key.startsWith('log/applied/'))).toEqual(['log/applied/4'])
})

test('slots of format 1 are pruned with their decisions', () => {
  const slots = [['a', 'b'], [], ['c', 'd']].map((texts) => texts.map(bytes))
  const decisions = new Map(slots.map((values, slot) => [slot, encodeList(values)]))
  const lasting = load(new Map(), decisions)
  for (const values of slots) lasting.history.apply([oldSource(BASIS, values)])
  expect(prune(lasting, 3)).toBe(0)
  lasting.keep({ fingerprint: NO_HASH, point: lasting.history.pointAt(3), signatures: [] })
  expect(prune(lasting, 3)).toBe(3)
  expect([[...decisions.keys()], read(lasting, 3)]).toEqual([[2], 'd'])
})

test('a log that differs from the leaves that it has copied stops', () => {
  const { history } = load()
  history.copyLeaves([leafOf(BASIS, bytes('theirs'))])
  expect(history.leaves.find(leafOf(BASIS, bytes('theirs')))).toBeUndefined()
  expect(() => history.apply([oldSource(BASIS, [bytes('mine')])])).toThrow(/differs in its entry 0/)
})

test('the lanes and seats of a new epoch outlast a restart', () => {
  const entries = new Map()
  const { history } = load(entries)
  history.expectLanes(2)
  history.apply([], bytes('old'))
  history.rebase([4, 4, 4], bytes('new'))
  const point = load(entries).history.pointAt(1)
  expect(point).toMatchObject({ heights: [4, 4, 4], seats: bytes('new') })
  expect(decodePoint(encodePoint(point))).toEqual(point)
  expect(() => load(entries).history.expectLanes(2)).toThrow(/3 lanes for 2 members/)
})

test('a question for nothing, for too much or past the tree is refused', () => {
  const isRead = (question) => decodeQuestion(encodeQuestion(question)) !== undefined
  const questions = [
    { kind: 'leaves', from: 1, to: 5, length: 5 },
    { kind: 'leaves', from: 1, to: 6, length: 5 },
    { kind: 'entries', from: 5, to: 5 },
    { kind: 'entries', from: 0, to: 4097 },
  ]
  expect(questions.map(isRead)).toEqual([true, false, false, false])
  expect([[], [9], [1, 0]].map((start) => decodeQuestion(Uint8Array.from(start)))).toEqual([
    undefined,
    undefined,
    undefined,
  ])
})
