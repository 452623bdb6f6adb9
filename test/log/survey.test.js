import { expect, test } from 'vitest'
import { NO_BYTES, NO_HASH, pack } from '../../src/log/fields.ts'
import { nameFields } from '../../src/log/point.ts'
import { Suppliers } from '../../src/transfer/suppliers.ts'
import { Survey } from '../../src/transfer/survey.ts'
import { encodeAnswer } from '../../src/transfer/wire.ts'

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
