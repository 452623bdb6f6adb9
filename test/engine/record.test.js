import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { Context } from '../../protocols/core/scope.ts'
import { Instance } from '../../protocols/instance.ts'
import { StepRecord } from '../../src/engine/format-1.pb.ts'
import { encodeRecord, replay } from '../../src/engine/record.ts'
import { crc32 as onNode } from '../../src/platform/crc32.node.ts'
import { crc32 as portable } from '../../src/platform/crc32.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { fromHex } from '../support/hex.js'
import { frameBytes } from '../support/machines/driver.js'
import { membersOf } from '../support/machines/members.js'

test.each([onNode, portable])('the checksum is the standard CRC-32, in parts or whole', (crc32) => {
  expect(crc32('123456789')).toBe(0xcbf43926)
  expect(crc32(new Uint8Array(new ArrayBuffer(0)), 5)).toBe(5)
  const inParts = fc.property(fc.string({ unit: 'binary' }), fc.uint8Array(), (key, value) => {
    expect(crc32(value, crc32(key))).toBe(onNode(Buffer.concat([Buffer.from(key), value])))
  })
  fc.assert(inParts, { seed: 1 })
})

test('a replay is refused if it would say other things than were said, or in another order', () => {
  const coinKeys = new Map([[1, {}]])
  const fingerprint = new Uint8Array(32)
  const member = { protocol: 'hash', n: 4, self: 0, fingerprint, maxValueSize: 9, coinKeys, hash: sha256 }
  const step = new Instance(member, 'x').step([{ type: 'proposal', value: Uint8Array.of(1) }])
  const replaying = (sends) => () =>
    replay(member, 'x', [new Uint8Array(Buffer.concat(encodeRecord({ ...step, sends })))])

  expect(replaying(step.sends)().sent).toEqual(step.sends)
  const changed = step.sends.map((sent) => ({ ...sent, body: sent.body.toReversed() }))
  for (const sends of [step.sends.toReversed(), step.sends.slice(1), changed]) {
    expect(replaying(sends)).toThrow('says something else')
  }
})

describe('a journal of format 1', () => {
  const [member] = membersOf('hash', 4)

  test.each([
    ['election', '0801187f'],
    ['halting', '0801107f'],
    ['fetch', '0801287f'],
    ['hash-dispersal', '2801307f'],
  ])('replays a %s frame with a field that was unknown then', (protocol, body) => {
    const number = protocol === 'fetch' ? 0 : 1
    const frame = frameBytes('x', { p: 1, theta: 255, number, body: fromHex(body) })
    const record = StepRecord.encode({ events: [{ received: { from: 1, protocol, frame } }], said: 0 })
    expect(replay(member, 'x', [record]).step([]).record).toEqual([{ type: 'upgrade' }])
  })

  test('goes by the limit on size that held then', () => {
    const context = new Context({ ...member, format1ValueSize: 1 }, 'x')
    const value = Uint8Array.of(1, 2)
    context.replaysFormat1 = true
    expect([context.verdicts.of(value), context.verdicts.takeRequests()]).toEqual([false, []])
    context.replaysFormat1 = false
    expect(context.verdicts.of(value)).toBeUndefined()
  })
})
