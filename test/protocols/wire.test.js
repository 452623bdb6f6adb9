/** The fixed vectors of docs/spec/rules.md, and what `readFrame` refuses. */
import { describe, expect, it } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { coinName } from '../../protocols/coin/coin.ts'
import { MAX_NUMBER, maxFrameSize, readFrame } from '../../protocols/core/frame.ts'
import { permutation } from '../../protocols/election/permutation.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { LEAF } from '../../protocols/leaf/leaf.ts'
import { favourite } from '../../protocols/recursive/recursive.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import vectors from '../fixtures/vectors/wire.json' with { type: 'json' }
import { fromHex, hex } from '../support/hex.js'
import { frameBytes, overWire, SUB_PROTOCOLS } from '../support/machines/driver.js'
import { MAX_VALUE_SIZE } from '../support/machines/members.js'

const withId = (id) => SUB_PROTOCOLS.find((protocol) => protocol.id === id)

describe('the wire vectors', () => {
  it.each(vectors.envelopes)('hold for the envelope $frame', ({ protocol, body, frame, ...fields }) => {
    expect(hex(frameBytes(fields.id, { ...fields, body: fromHex(body) }, fields.resent))).toBe(frame)
    expect(readFrame(withId(protocol), fromHex(frame), MAX_VALUE_SIZE)).toMatchObject(fields)
  })

  it.each(vectors.messages)('hold for message %# in $protocol', ({ protocol, message, body }) => {
    const { codec } = withId(protocol)
    expect(hex(codec.encode(fromHex(message)))).toBe(body)
    expect(codec.decode(fromHex(body))).toEqual(fromHex(message))
  })

  it('cover every sub-protocol', () => {
    const covered = new Set(vectors.messages.map(({ protocol }) => protocol))
    expect(covered).toEqual(new Set(SUB_PROTOCOLS.map(({ id }) => id)))
  })

  it.each(vectors.coinNames)('hold for the coin name $name', ({ fingerprint, id, name, ...fields }) => {
    expect(hex(coinName(fromHex(fingerprint), id, fields))).toBe(name)
  })

  it.each(vectors.permutations)('hold for the permutation of $coin', ({ coin, order }) => {
    expect(permutation(sha256, fromHex(coin), order.length)).toEqual(order)
  })

  it.each(vectors.favourites)('hold for the favourite of $id in set $p', ({ id, p, n, place }) => {
    expect(favourite(sha256, id, { p, n })).toBe(place)
  })
})

describe('reading a frame', () => {
  const vote = { protocol: ABBA, p: 1, theta: 0, message: { bval: true } }

  it('takes numbers from 1 to MAX_NUMBER in a numbered sub-protocol, and only 0 in the others', () => {
    const taken = [0, 1, MAX_NUMBER, MAX_NUMBER + 1].map((number) => overWire('id', { ...vote, number }))
    expect(taken.map((frame) => frame.number ?? frame)).toEqual(['malformed', 1, MAX_NUMBER, 'malformed'])
    const request = frameBytes('id', { p: 1, theta: 255, number: 1, body: FETCH.codec.encode({ ask: true }) })
    expect(readFrame(FETCH, request, MAX_VALUE_SIZE)).toBe('malformed')
  })

  it('refuses a frame over the size of its sub-protocol before decoding it', () => {
    const junk = (size) => new Uint8Array(size).fill(0xff)
    const limit = maxFrameSize(LEAF, MAX_VALUE_SIZE)
    expect(readFrame(LEAF, junk(limit), MAX_VALUE_SIZE)).toBe('malformed')
    expect(readFrame(LEAF, junk(limit + 1), MAX_VALUE_SIZE)).toBe('oversized')
  })

  it('refuses a large frame whose bulk is an unknown field or the instance ID', () => {
    const size = 100_000
    const read = (id, body) => readFrame(LEAF, frameBytes(id, { p: 1, theta: 255, number: 1, body }), size)
    const body = LEAF.codec.encode({ value: new Uint8Array(size) })
    expect(read('id', body).message.value).toHaveLength(size)
    expect(read('id', body.with(0, (9 << 3) | 2))).toBe('oversized')
    expect(read('x'.repeat(size), new Uint8Array(0))).toBe('oversized')
    expect(read('id', LEAF.codec.encode({ value: new Uint8Array(600) }).with(0, (9 << 3) | 2))).toBe(
      'oversized',
    )
  })
})
