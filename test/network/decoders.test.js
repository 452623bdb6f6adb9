import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { multiaddr } from '@multiformats/multiaddr'
import fc from 'fast-check'
import { concat } from 'uint8arrays/concat'
import { describe, expect, test } from 'vitest'
import { frameHead, readFrame } from '../../protocols/core/frame.ts'
import { RESEND } from '../../src/engine/recovery.ts'
import { AddressBook } from '../../src/network/address-book.ts'
import { LINK } from '../../src/network/discovery.ts'
import { FrameReader } from '../../src/network/frame-reader.ts'
import { prefixed } from '../support/impostor.js'

const SEEDED = { seed: 1, numRuns: 1000 }
const LIMIT = 200

function read(stream, cuts) {
  const seen = []
  const reader = new FrameReader(LIMIT, {
    frame: (bytes) => seen.push([...bytes]),
    oversized: () => seen.push('oversized'),
    broken: () => seen.push('broken'),
  })
  for (let at = 0, cut = 0; at < stream.length; at += cuts[cut++ % cuts.length]) {
    reader.push(stream.subarray(at, at + cuts[cut % cuts.length]))
    expect(reader.held).toBeLessThanOrEqual(LIMIT)
  }
  return seen
}

describe('the frame reader', () => {
  const cuts = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 })

  test('gives the same frames however the stream is cut, and passes over those that are too long', () => {
    const frames = fc.array(fc.uint8Array({ maxLength: 260, size: 'max' }))
    const property = fc.property(frames, cuts, (sent, lengths) => {
      const expected = sent.map((bytes) => (bytes.length > LIMIT ? 'oversized' : [...bytes]))
      expect(read(concat(sent.map(prefixed)), lengths)).toEqual(expected)
    })
    fc.assert(property, { ...SEEDED, numRuns: 200 })
  })

  test('takes any bytes without an exception or memory past the limit', () => {
    const property = fc.property(fc.uint8Array({ maxLength: 600, size: 'max' }), cuts, (stream, lengths) => {
      expect(read(stream, lengths)).toEqual(read(stream, [stream.length + 1]))
    })
    fc.assert(property, SEEDED)
  })
})

test.each([LINK, RESEND])('any body of a $name frame is read or called malformed', (protocol) => {
  const property = fc.property(fc.uint8Array({ maxLength: 40 }), (body) => {
    const head = frameHead('id', { p: 1, theta: 255, number: 0, body }, false)
    const frame = readFrame(protocol, concat([head, body]), 1000)
    if (frame === 'malformed') return
    const { received, peerRecord } = frame.message
    expect((received ?? peerRecord ?? []).length).toBeLessThanOrEqual(body.length)
  })
  fc.assert(property, SEEDED)
})

describe('a peer record', async () => {
  const keys = await Promise.all([0, 1, 2].map(() => generateKeyPair('Ed25519')))
  const [member, other, stranger] = keys.map((key) => ({ key, peerId: peerIdFromPrivateKey(key) }))
  const createBook = () => {
    const peerStore = { get: () => Promise.reject(new Error('not found')) }
    const members = [{ multiaddrs: ['/ip4/127.0.0.1/tcp/1'] }, { multiaddrs: [] }]
    return new AddressBook({ peerStore }, { members }, [member.peerId, other.peerId])
  }
  const seal = async ({ peerId }, { key }, seqNumber, ports) => {
    const multiaddrs = ports.map((port) => multiaddr(`/ip4/127.0.0.1/tcp/${port}`))
    return (await RecordEnvelope.seal(new PeerRecord({ peerId, multiaddrs, seqNumber }), key)).marshal()
  }

  test('replaces an older one, and comes before the addresses of the committee', async () => {
    const book = createBook()
    expect(await book.learn(await seal(member, member, 5n, [5]))).toBe(0)
    expect(await book.learn(await seal(member, member, 4n, [4]))).toBeUndefined()
    expect(await book.learn(await seal(member, member, 6n, [6]))).toBe(0)
    const expected = [6, 1].map((port) => `/ip4/127.0.0.1/tcp/${port}`)
    expect(book.addressesOf(0).map(String)).toEqual(expected)
  })

  test('is refused unless the member that it names has signed it', async () => {
    await expect(createBook().learn(await seal(member, other, 1n, [1]))).rejects.toThrow(/not signed by/)
    await expect(createBook().learn(await seal(stranger, stranger, 1n, [1]))).rejects.toThrow(/not signed by/)
    await expect(createBook().learn(await seal(member, member, 1n, Array(17).fill(1)))).rejects.toThrow(
      /too many/,
    )
  })

  test('with any byte changed gives no other address', async () => {
    const genuine = await seal(member, member, 1n, [7])
    const change = fc.tuple(fc.nat(genuine.length - 1), fc.integer({ min: 1, max: 255 }))
    const property = fc.asyncProperty(change, async ([at, mask]) => {
      const book = createBook()
      await book.learn(genuine.map((byte, index) => (index === at ? byte ^ mask : byte))).catch(() => {})
      for (const address of book.addressesOf(0)) expect(`${address}`).toMatch(/127\.0\.0\.1\/tcp\/[17]$/)
    })
    await fc.assert(property, { ...SEEDED, numRuns: 300 })
  })
})
