/** The fixed vectors of docs/spec/wire.md for what the service itself sends. */
import { peerIdFromString } from '@libp2p/peer-id'
import fc from 'fast-check'
import { encodingLength, decode as readVarint } from 'uint8-varint'
import { expect, test, vi } from 'vitest'
import { Envelope } from '../../protocols/core/frame.pb.ts'
import { frameHead, note, readFrame, streamHead } from '../../protocols/core/frame.ts'
import { RESEND } from '../../src/engine/recovery.ts'
import { LOG_PROTOCOLS } from '../../src/log/wire.ts'
import { AddressBook } from '../../src/network/address-book.ts'
import { LINK } from '../../src/network/discovery.ts'
import vectors from '../fixtures/vectors/streams.json' with { type: 'json' }
import { eventually, startHost, TestCommittee } from '../support/committee.js'
import { fromHex, hex } from '../support/hex.js'

// The first probe of the vectors names this release.
vi.mock('../../src/network/version.generated.ts', () => ({ RELEASE: '0.1.0' }))

import { prefixed } from '../support/impostor.js'

const PROTOCOLS = new Map([RESEND, LINK, ...LOG_PROTOCOLS].map((protocol) => [protocol.id, protocol]))

test.each(vectors.messages)('message %# in $protocol is written and read as its vector', (vector) => {
  const protocol = PROTOCOLS.get(vector.protocol)
  const outgoing = note(protocol, 0, fromHex(vector.message))
  expect(hex(outgoing.body)).toBe(vector.body)
  expect(hex(prefixed(Buffer.concat([frameHead(vector.id, outgoing, false), outgoing.body])))).toBe(
    vector.frame,
  )

  const frame = fromHex(vector.frame)
  const read = readFrame(protocol, frame.subarray(encodingLength(readVarint(frame))), 1024)
  expect([read.id, read.message]).toEqual([vector.id, fromHex(vector.message)])
})

test('the vectors cover resend, link and log', () => {
  expect(new Set(vectors.messages.map(({ protocol }) => protocol))).toEqual(new Set(PROTOCOLS.keys()))
})

test('a head and its body are the Envelope that protobuf writes, behind its length', () => {
  const number = fc.oneof(fc.nat(300), fc.nat(2 ** 32 - 1))
  const instance = fc.oneof(fc.string(), fc.string({ unit: 'binary', maxLength: 200, size: 'max' }))
  const body = fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' })
  const envelopes = fc.record({ instance, p: number, theta: number, number, resent: fc.boolean(), body })
  const property = fc.property(envelopes, (envelope) => {
    const head = streamHead(envelope.instance, envelope, envelope.resent)
    expect(hex(Buffer.concat([head, envelope.body]))).toBe(hex(prefixed(Envelope.encode(envelope))))
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test("the vector of a peer record gives its member's address", async () => {
  const { peerId, multiaddrs, envelope } = vectors.peerRecord
  const book = new AddressBook({}, { members: [{ multiaddrs: [] }] }, [peerIdFromString(peerId)])
  expect(await book.learn(fromHex(envelope))).toBe(0)
  expect(book.addressesOf(0).map(String)).toEqual(multiaddrs)
})

test("a running member's streams open as the vectors do, but for the fingerprint", async () => {
  const committee = await TestCommittee.start(2, { down: [1] })
  const listener = await startHost(committee.keys[1])
  const received = new Map()
  await listener.handle(committee.nodes[0].getProtocols(), async (stream) => {
    // The first `link` stream is the one for probes.
    if (received.has(stream.protocol)) return
    let all = ''
    received.set(stream.protocol, all)
    for await (const chunk of stream) {
      all += hex(chunk.subarray())
      received.set(stream.protocol, all)
    }
  })
  await listener.dial(committee.nodes[0].getMultiaddrs())
  for (const { protocol, fingerprint, bytes } of vectors.openings) {
    const expected = bytes.replace(fingerprint, committee.committee.fingerprint)
    await eventually(() => expect(received.get(protocol)?.length).toBeGreaterThanOrEqual(expected.length))
    expect(received.get(protocol).slice(0, expected.length)).toBe(expected)
  }
})
