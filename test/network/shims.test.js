import { generateKeyPair } from '@libp2p/crypto/keys'
import { describe, expect, it, vi } from 'vitest'
import { SEND_WINDOW } from '../../src/limits.ts'
import { tuneConnection, writeTogether } from '../../src/network/shims/connection.ts'
import { paceWindowUpdates } from '../../src/network/shims/yamux.ts'
import { hostOptions } from '../../src/node/host.ts'
import '../../src/platform/with-resolvers.ts'
import { eventually, startHost } from '../support/committee.js'

/** A stream between two hosts, with the shims at both ends. `arrived(total)` waits for that many bytes. */
async function pair(payloads, options) {
  const start = async () => startHost(await generateKeyPair('Ed25519'), options)
  const [sender, receiver] = [await start(), await start()]
  const accepted = Promise.withResolvers()
  await receiver.handle('/test/1', (inbound, far) => accepted.resolve({ inbound, far }))
  const near = await sender.dial(receiver.getMultiaddrs())
  const outbound = await near.newStream('/test/1')
  const { inbound, far } = await accepted.promise
  const chunks = []
  inbound.addEventListener('message', ({ data }) => chunks.push(data.subarray()))
  tuneConnection(near)
  tuneConnection(far)
  paceWindowUpdates(inbound, far, payloads)
  const arrived = (total) =>
    eventually(() => expect(chunks.reduce((sum, { length }) => sum + length, 0)).toBe(total))
  return { near, far, outbound, inbound, chunks, arrived }
}

describe('the shims on TCP, Noise and yamux', () => {
  it('make one message and one write of what is written together, read it without an exception and send no window update', async () => {
    const { near, far, outbound, inbound, arrived } = await pair(false)
    const writes = vi.spyOn(near.maConn.socket, '_writev')
    const messages = vi.spyOn(near.muxer.maConn.handshake, 'encrypt')
    const lengths = vi.spyOn(far.muxer.maConn.decoder, 'lengthDecoder')
    const updates = vi.spyOn(inbound, 'sendFrame')
    writeTogether(near, () => {
      for (let sent = 0; sent < 5; sent++) outbound.send(new Uint8Array(10))
    })
    await arrived(50)
    // yamux puts 12 bytes before each frame. Noise writes a length and then the message.
    expect(messages.mock.calls[0][0].length).toBeGreaterThanOrEqual(5 * (12 + 10))
    expect(writes.mock.calls[0][0].length).toBeGreaterThanOrEqual(2)
    expect(new Set(lengths.mock.results.map(({ type }) => type))).toEqual(new Set(['return']))
    expect(updates).not.toHaveBeenCalled()
  })

  it.each([false, true])('carry many windows of bytes in order, with payloads: %s', async (payloads) => {
    const { near, outbound, chunks, arrived } = await pair(payloads)
    const sizes = [1, 65_000, 196_596, 262_132, 262_144, 13, 3 * SEND_WINDOW, 1, 2 ** 20]
    const parts = sizes.map((size, at) => Buffer.alloc(size, at))
    let total = 0
    for (const part of parts) {
      writeTogether(near, () => outbound.send(part))
      total += part.length
      await arrived(total)
    }
    expect(Buffer.concat(chunks).equals(Buffer.concat(parts))).toBe(true)
  })

  it('keep small and large writes of one tick in order, and send them before the connection closes', async () => {
    const { near, outbound, chunks, arrived } = await pair(true)
    const parts = [5, 20_000, 7, 9000, 9000, 3].map((size, at) => Buffer.alloc(size, at))
    writeTogether(near, () => {
      for (const part of parts) outbound.send(part)
    })
    await near.close()
    await arrived(38_015)
    expect(Buffer.concat(chunks).equals(Buffer.concat(parts))).toBe(true)
  })

  it('ask a sender of small frames to wait once the peer stops reading', async () => {
    const { near, far } = await pair(false)
    far.maConn.socket.pause()
    const frameOfNoStream = Buffer.concat([
      Buffer.from('000000000000270f00002000', 'hex'),
      Buffer.alloc(8192),
    ])
    let sent = 0
    for (let more = true; more && sent < 10_000; await sent++) {
      writeTogether(near, () => {
        more = near.muxer.send(frameOfNoStream)
      })
    }
    far.maConn.socket.resume()
    expect(sent).toBeLessThan(10_000)
  })

  it('end a connection whose large message was changed on the way', async () => {
    const { near, far } = await pair(false)
    near.maConn.send(Buffer.alloc(2 + 0xf0f0, 0xf0))
    await eventually(() => expect(far.status).toBe('aborted'))
  })

  it('give the sender of payloads a wide window before it has sent any', async () => {
    const { outbound } = await pair(true)
    await eventually(() => expect(outbound.sendWindowCapacity).toBeGreaterThanOrEqual(SEND_WINDOW))
  })

  it('end a connection on which a frame outgrows every window, in a node of the commands', async () => {
    const { near, far } = await pair(false, { streamMuxers: hostOptions().streamMuxers })
    near.muxer.send(Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 1, 127, 255, 255, 255))
    for (let sent = 0; sent < 17; sent++) near.muxer.send(new Uint8Array(2 ** 20))
    await eventually(() => expect(far.status).toBe('aborted'))
  })

  it('leave other transports and muxers alone', () => {
    const connection = Object.freeze({ encryption: '/tls/1.0.0', maConn: Object.freeze({}), muxer: {} })
    expect(() => tuneConnection(connection)).not.toThrow()
    expect(() => paceWindowUpdates(Object.freeze({ status: 'open' }), connection, true)).not.toThrow()
    const write = vi.fn()
    writeTogether(connection, write)
    expect(write).toHaveBeenCalledOnce()
  })
})
