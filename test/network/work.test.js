/** What a peer's bytes can make a decoder do, counted in the steps of the protobuf reader. */
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import fc from 'fast-check'
import { reader } from 'protons-runtime'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { frameHead, maxFrameSize, readFrame, readStoredFrame } from '../../protocols/core/frame.ts'
import { HASH_DISPERSAL } from '../../protocols/hash/dispersal.ts'
import { RESEND } from '../../src/engine/recovery.ts'
import { decodeMessage, encodeMessage, MAX_ADDRESSES, MAX_MESSAGE_SIZE } from '../../src/forming/messages.ts'
import { LOG_PROTOCOLS } from '../../src/log/wire.ts'
import { MEMORY_PROTOCOLS } from '../../src/memory/memory.ts'
import { AddressBook } from '../../src/network/address-book.ts'
import { LINK } from '../../src/network/discovery.ts'
import { FrameReader } from '../../src/network/frame-reader.ts'
import { prefixed } from '../support/impostor.js'

const MAX_VALUE_SIZE = 2 ** 18
const papers = Object.values(CATALOGUE).flatMap(({ subProtocols }) => subProtocols)
const PROTOCOLS = [...new Set([...papers, RESEND, LINK, ...LOG_PROTOCOLS, ...MEMORY_PROTOCOLS])]

/** One step for each varint, and one for each byte that is read singly: those of strings and skipped varints. */
function workOf(action) {
  const prototype = Object.getPrototypeOf(reader(new Uint8Array(0)))
  const { uint32, string, skip } = prototype
  let work = 0
  const bytewise = (method) =>
    function (length) {
      const { pos } = this
      try {
        return method.call(this, length)
      } finally {
        if (length === undefined) work += this.pos - pos
      }
    }
  prototype.uint32 = function () {
    work++
    return uint32.call(this)
  }
  Object.assign(prototype, { string: bytewise(string), skip: bytewise(skip) })
  try {
    action()
  } finally {
    Object.assign(prototype, { uint32, string, skip })
  }
  return work
}

const framed = ({ numbered }, body) =>
  Buffer.concat([frameHead('id', { p: 1, theta: 0, number: numbered ? 1 : 0, body }, false), body])
const field = (number, content) => Buffer.concat([Uint8Array.of((number << 3) | 2), prefixed(content)])

/** A short pattern repeated to fill `size`, inside up to two fields. */
function floods(size) {
  const tagged = fc.tuple(fc.integer({ min: 8, max: 127 }), fc.constantFrom(0, 1, 0x80))
  const pattern = fc.oneof(tagged, fc.array(fc.nat(255), { minLength: 1, maxLength: 4 }))
  const nesting = fc.array(fc.integer({ min: 1, max: 15 }), { maxLength: 2 })
  return fc
    .tuple(pattern, nesting)
    .map(([bytes, numbers]) =>
      numbers.reduce((inner, number) => field(number, inner), Buffer.alloc(size, Uint8Array.from(bytes))),
    )
}

describe('a frame', () => {
  test.each(PROTOCOLS)('of $name takes few steps, whatever fills its body or its envelope', (protocol) => {
    const property = fc.property(floods(maxFrameSize(protocol, MAX_VALUE_SIZE) - 100), (flood) => {
      for (const bytes of [flood, framed(protocol, flood)]) {
        expect(workOf(() => readFrame(protocol, bytes, MAX_VALUE_SIZE))).toBeLessThan(1500)
      }
    })
    fc.assert(property, { seed: 1, numRuns: 40, endOnFailure: true })
  })

  test('of very many empty fields is malformed, and is still read from a journal', () => {
    const share = field(1, field(2, new Uint8Array(100)))
    const bytes = framed(HASH_DISPERSAL, Buffer.concat([Buffer.alloc(400, Uint8Array.of(10, 0)), share]))
    expect(readFrame(HASH_DISPERSAL, bytes, MAX_VALUE_SIZE)).toBe('malformed')
    expect(readStoredFrame(HASH_DISPERSAL, bytes, MAX_VALUE_SIZE).message.share.symbol).toHaveLength(100)
  })

  test('would be noticed if it were read without the bound', () => {
    const bytes = framed(HASH_DISPERSAL, Buffer.alloc(10_000, Uint8Array.of(10, 0)))
    expect(workOf(() => readStoredFrame(HASH_DISPERSAL, bytes, MAX_VALUE_SIZE))).toBeGreaterThan(10_000)
  })

  test('keeps no more than twice its size alive, however it came', () => {
    const frames = []
    const reading = new FrameReader(2 ** 16, { frame: (bytes) => frames.push(bytes) })
    const sizes = [130, 40_000, 130, 3000, 5000]
    const stream = Buffer.concat(sizes.map((size) => prefixed(new Uint8Array(size))))
    reading.push(stream)
    for (let at = 0; at < stream.length; at += 100) reading.push(stream.subarray(at, at + 100))
    expect(frames.map(({ length }) => length)).toEqual([...sizes, ...sizes])
    for (const { buffer, length } of frames) expect(buffer.byteLength).toBeLessThanOrEqual(2 * length)
  })
})

test('a message of forming takes no more steps than the fullest roster', async () => {
  const keys = await Promise.all(Array.from({ length: 255 }, () => generateKeyPair('Ed25519')))
  const multiaddrs = Array.from({ length: MAX_ADDRESSES }, (_, port) => `/ip4/127.0.0.1/tcp/${port + 1}`)
  const members = keys.map((key) => ({ peerId: `${peerIdFromPrivateKey(key)}`, multiaddrs }))
  const roster = encodeMessage({ roster: { members } }).subarray(3)
  const most = workOf(() => expect(decodeMessage(roster).roster.members).toHaveLength(255))
  const property = fc.property(floods(MAX_MESSAGE_SIZE - 100), (flood) => {
    expect(workOf(() => decodeMessage(flood))).toBeLessThan(most)
  })
  fc.assert(property, { seed: 1, numRuns: 100, endOnFailure: true })
})

test("a peer record of very many fields is refused before libp2p's decoders see it", async () => {
  const key = await generateKeyPair('Ed25519')
  const book = new AddressBook({}, { members: [] }, [peerIdFromPrivateKey(key)])
  const signed = async (payload) => {
    const record = { domain: PeerRecord.DOMAIN, codec: PeerRecord.CODEC, marshal: () => payload }
    return (await RecordEnvelope.seal(record, key)).marshal()
  }
  const many = Buffer.alloc(7000, Uint8Array.of(10, 0))
  const opened = vi.spyOn(RecordEnvelope, 'openAndCertify')
  onTestFinished(() => opened.mockRestore())
  for (const bytes of [
    many,
    field(1, Buffer.alloc(7000, Uint8Array.of(18, 0))),
    await signed(many),
    await signed(field(3, many)),
  ]) {
    await expect(book.learn(bytes)).rejects.toThrow(/too many fields/)
  }
  expect(opened).not.toHaveBeenCalled()
})
