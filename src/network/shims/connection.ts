/**
 * Cheaper and safer paths through libp2p's TCP, Noise and yamux, which have no options for them. Each
 * shim in this folder looks for the fields that it needs and does nothing without them, as on another
 * transport or muxer. None changes what a peer must understand. test/network/shims.test.js notices when
 * a release no longer fits.
 */
import type { Connection } from '@libp2p/interface'
import { SOCKET_BUFFER } from '../../limits.ts'
import { type NoiseLayer, tuneNoise } from './noise.ts'
import { noteProtocolsOnce, type WithComponents } from './peer-store.ts'
import { boundDataFrames, type Muxer } from './yamux.ts'

/** As much of Node's socket as is used here. */
interface Socket {
  readonly writableCorked: number
  readonly writableLength: number
  write(...parts: unknown[]): boolean
  cork(): void
  uncork(): void
}

interface Layers {
  readonly maConn?: { readonly socket?: Socket }
  readonly muxer?: Muxer & { readonly maConn?: Partial<NoiseLayer> }
}

const tuned = new WeakSet<Connection>()

export function tuneConnection(connection: Connection): void {
  if (tuned.has(connection)) return
  tuned.add(connection)
  noteProtocolsOnce(connection as WithComponents)
  const { maConn, muxer } = connection as Layers
  if (typeof maConn?.socket?.cork === 'function') gatherWrites(maConn.socket)
  if (muxer?.maConn === undefined) return
  if (connection.encryption === '/noise') tuneNoise(muxer.maConn)
  if (connection.multiplexer === '/yamux/1.0.0') boundDataFrames(muxer)
}

/**
 * Makes one system call of all that is written to the connection's socket in a tick. Otherwise each
 * Noise message takes two to four, and its length prefix alone wakes the peer.
 */
function gatherWrites(socket: Socket): void {
  const write = socket.write.bind(socket)
  const uncork = (): void => socket.uncork()
  socket.write = (...parts) => {
    if (socket.writableCorked === 0) {
      socket.cork()
      process.nextTick(uncork)
    }
    // Says "wait" only if the socket does, so a drain event is sure to follow.
    return write(...parts) || socket.writableLength < SOCKET_BUFFER
  }
}
