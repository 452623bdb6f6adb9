/** Tells which release a peer runs when it does not speak this one's wire format. */
import type { Connection, Stream } from '@libp2p/interface'
import { protocolId, WIRE_VERSION } from '../../protocols/core/sub-protocol.ts'
import { LINK } from './discovery.ts'
import { dropStream, openStream } from './stream-gate.ts'

/** The same in every release from wire version 2 on. The receiver writes its version as one byte, and closes. */
export const RELEASE_PROTOCOL = '/ocior/release/1.0.0'
export const FORMING_PROTOCOL = '/ocior/forming/1.0.0'
/** Wire version 1 is known by this. */
export const FIRST_LINK_PROTOCOL = protocolId(LINK.name, 1)

export function tellVersion(stream: Stream): void {
  stream.addEventListener('message', () => stream.abort(new Error('nothing is to be sent here')))
  stream.send(Uint8Array.of(WIRE_VERSION))
  stream.close().catch((error: Error) => stream.abort(error))
}

/** The peer's wire version, or undefined if it runs no member. */
export async function askVersion(
  connection: Connection,
  greeting: Uint8Array,
  signal: AbortSignal,
): Promise<number | undefined> {
  const open = (protocols: string[]) => openStream(connection, protocols, { signal }).catch(unlessUnsupported)
  const stream = await open([RELEASE_PROTOCOL, FIRST_LINK_PROTOCOL])
  if (stream === undefined) return undefined
  const done = (): void => dropStream(connection, stream, new Error('this member runs another release'))
  signal.addEventListener('abort', done)
  try {
    if (stream.protocol === RELEASE_PROTOCOL) {
      for await (const chunk of stream) return chunk.subarray()[0]
      return undefined
    }
    // One that is still forming this committee takes the fingerprint for this member's last word in that.
    // One that runs it must not see the fingerprint, or it would count this member as in reach.
    const forming = await open([FORMING_PROTOCOL])
    if (forming !== undefined) {
      dropStream(connection, forming, new Error('this member has finished forming'))
      stream.send(greeting)
      for await (const _ of stream) break
    }
    return 1
  } catch (error) {
    if (stream.protocol === RELEASE_PROTOCOL) throw error
    return 1
  } finally {
    signal.removeEventListener('abort', done)
    done()
  }
}

export function unlessUnsupported(error: Error): undefined {
  if (error.name !== 'UnsupportedProtocolError') throw error
  return undefined
}

export function describeVersion(version: number): string {
  const which = version < WIRE_VERSION ? 'an older' : 'a later'
  return `it runs ${which} release (wire version ${version}, and this member has ${WIRE_VERSION})`
}
