// A member of a test committee that runs no service, and writes what a test tells it to.
import { encode as varint } from 'uint8-varint'
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { frameHead, note, WHOLE } from '../../protocols/core/frame.ts'
import { RESEND } from '../../src/engine/recovery.ts'
import { LOG_PROTOCOLS } from '../../src/log/wire.ts'
import { MEMORY, toWire } from '../../src/memory/wire.ts'
import { LINK } from '../../src/network/discovery.ts'
import { startHost } from './committee.js'

export const prefixed = (bytes) => concat([varint(bytes.length), bytes])

/** A frame of the app's instance `id`, with its length. */
export function frame(protocol, id, message, { p = 1, theta = WHOLE, number = 1, resent = false } = {}) {
  const body = message instanceof Uint8Array ? message : protocol.codec.encode(message)
  const outgoing = { p, theta, number: protocol.numbered ? number : 0, body }
  return prefixed(concat([frameHead(`a${id}`, outgoing, resent), body]))
}

/** A frame of the memory's, with its length. */
export function memoryFrame(fields) {
  const outgoing = note(MEMORY, 0, fields)
  return prefixed(concat([frameHead('', outgoing, false), outgoing.body]))
}

export const greeting = (yours) => memoryFrame(toWire('intact', { type: 'greeting', yours, ask: false }))

/** Accepts every stream and reads none. One that it refused would end the sender's outbox, queue and all. */
export function stopReading(node, protocol = 'hash') {
  const ids = [LINK, MEMORY, RESEND, ...LOG_PROTOCOLS, ...CATALOGUE[protocol].subProtocols].map(
    ({ id }) => id,
  )
  return node.handle(ids, (stream) => stream.pause(), {
    maxInboundStreams: Infinity,
    maxOutboundStreams: Infinity,
  })
}

export async function startImpostor(committee, member) {
  const node = await startHost(committee.keys[member])
  const open = async (to, protocol, fingerprint = fromString(committee.committee.fingerprint, 'hex')) => {
    const stream = await node.dialProtocol(committee.nodes[to].getMultiaddrs(), protocol.id)
    stream.send(prefixed(fingerprint))
    return stream
  }
  /** Counts towards the n − t members that `to` must hear from before it speaks. */
  const greet = async (to) => (await open(to, MEMORY)).send(greeting())
  return { node, open, greet }
}
