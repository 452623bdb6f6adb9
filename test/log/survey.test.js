import { expect, test } from 'vitest'
import { sha256, sha256Leaf } from '#sha256'
import { oldSource } from '../../src/log/backlog.ts'
import { NO_BYTES, NO_HASH, pack } from '../../src/log/fields.ts'
import { Lasting } from '../../src/log/lasting.ts'
import { BOUNDS } from '../../src/log/limits.ts'
import { nameFields } from '../../src/log/point.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { Job } from '../../src/transfer/job.ts'
import { Server } from '../../src/transfer/server.ts'
import { Suppliers } from '../../src/transfer/suppliers.ts'
import { Survey } from '../../src/transfer/survey.ts'
import { decodeQuestion, encodeAnswer } from '../../src/transfer/wire.ts'
import { bytes } from '../support/committee.js'

test("newcomers without a snapshot do not hide the old committee's, however many they are", () => {
  const [old, newcomers] = [[...'abcd'], [...'0123456789']]
  const groups = [
    { members: old, t: 1 },
    { members: newcomers, t: 3 },
  ]
  const asked = new Map()
  const ask = (peerId, _, then) => {
    asked.set(peerId, then)
    return () => {}
  }
  const sources = () => ({ peerIds: [...old, ...newcomers], faulty: 4, groups })
  const survey = new Survey(new Suppliers({ ask }, sources), () => true)
  const answer = (peerId, list) => asked.get(peerId)(encodeAnswer({ items: [list], keptFrom: 0 }))
  const name = { index: 5, hash: NO_HASH }
  survey.turn()
  for (const peerId of [...newcomers, 'a']) answer(peerId, NO_BYTES)
  answer('b', pack(nameFields(name)))
  expect([survey.turn(), survey.barren]).toEqual([false, false])
  answer('c', pack(nameFields(name)))
  expect([survey.turn(), survey.vouched]).toEqual([true, [name]])
})

test('a fast faulty peer that names only a deleted snapshot does not keep a newcomer from the held one', () => {
  const basis = { hash: sha256, hashLeaf: sha256Leaf, bounds: BOUNDS, salt: 1 }
  const [source, newcomer] = [0, 1].map(
    () => new Lasting(basis, { disk: new Ledger(), decisions: { drop() {} } }),
  )
  source.history.apply([oldSource(basis, [...'abcde'].map(bytes))])
  const point = source.history.pointAt(1)
  source.history.prune(1, point)
  for (const index of [2, 3, 4]) source.snapshots.save({ index, bytes: bytes(`${index}`) }, () => {})
  const stale = source.snapshots.names.at(-1)
  expect(source.snapshots.holds(stale)).toBe(false)

  const server = new Server(source)
  const answerTo = (peerId, question) => {
    if (question.kind === 'entries' && question.from > 0)
      return { items: [...'abcde'].slice(question.from, question.to).map(bytes), keptFrom: 0 }
    if (question.kind === 'snapshots' && peerId === 'faulty')
      return { items: [pack(nameFields(stale))], keptFrom: 0 }
    return server.answer(peerId, question)
  }
  const queue = []
  const ports = {
    ask: (peerId, question, then) => {
      queue.push(() => then(encodeAnswer(answerTo(peerId, decodeQuestion(question)))))
      return () => {}
    },
    afterWrite: (then) => queue.push(then),
  }
  const sources = () => ({ peerIds: ['faulty', 'first', 'second'], faulty: 1 })
  const job = new Job(newcomer, ports, { head: point, point, sources })
  while (!job.turn()) queue.shift()()
  expect(newcomer.snapshots.read()).toEqual({ index: 4, bytes: bytes('4') })
})
