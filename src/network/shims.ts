/**
 * Cheaper and safer paths through libp2p's TCP, Noise and yamux, which have no options for them. Each shim looks for the
 * fields that it needs and does nothing without them, as on another transport or muxer. None changes
 * what a peer must understand. test/network/shims.test.js notices when a release no longer fits.
 */
import type { Connection, Stream } from '@libp2p/interface'
import { SEND_WINDOW, SOCKET_BUFFER } from '../limits.ts'

/** As much of Node's socket as is used here. */
interface Socket {
  readonly writableCorked: number
  readonly writableLength: number
  write(...parts: unknown[]): boolean
  cork(): void
  uncork(): void
}

interface YamuxStream {
  recvWindow: number
  /** What is left of the window, by the peer's count too once its data has arrived. */
  readonly recvWindowCapacity: number
  readonly maxStreamWindowSize: number
  sendWindowUpdate(): void
}

/** What cuts a connection's bytes into Noise messages. */
interface Decoder {
  lengthDecoder(buffer: { byteLength: number }): number
  encodingLength(length: number): number
}

interface Muxer {
  readonly maConn?: { readonly decoder?: Decoder }
  /** Holds a yamux frame until it is whole. */
  readonly decoder?: { readonly buffer?: { readonly byteLength: number } }
  readonly streamOptions?: { readonly maxStreamWindowSize?: number }
  onData?(data: unknown): void
}

interface Layers {
  readonly maConn?: { readonly socket?: Socket }
  readonly muxer?: Muxer
}

const YAMUX_HEADER = 12
const YAMUX_MAX_WINDOW = 16 * 2 ** 20

/** With yamux's header, exactly four Noise messages. */
const MAX_DATA_FRAME = 4 * 65_519 - YAMUX_HEADER

const tuned = new WeakSet<Connection>()

export function tuneConnection(connection: Connection): void {
  if (tuned.has(connection)) return
  tuned.add(connection)
  const { maConn, muxer } = connection as Layers
  if (typeof maConn?.socket?.cork === 'function') gatherWrites(maConn.socket)
  const decoder = muxer?.maConn?.decoder
  if (connection.encryption === '/noise' && decoder?.encodingLength?.(0) === 2) awaitLengthQuietly(decoder)
  if (muxer !== undefined && connection.multiplexer === '/yamux/1.0.0') boundDataFrames(muxer)
}

/**
 * yamux checks a data frame against its window only when all of it has come, and a peer can announce
 * 4 GiB. A throw here makes the muxer abort the connection.
 */
function boundDataFrames(muxer: Muxer): void {
  const buffer = muxer.decoder?.buffer
  const onData = muxer.onData?.bind(muxer)
  if (buffer === undefined || onData === undefined) return
  const most = YAMUX_HEADER + (muxer.streamOptions?.maxStreamWindowSize ?? YAMUX_MAX_WINDOW)
  muxer.onData = (data) => {
    onData(data)
    if (buffer.byteLength > most) throw new Error('a yamux frame is larger than any window')
  }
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

/**
 * Noise learns that it has read all its messages from an exception, whose stack trace costs more than
 * decrypting a small one. With fewer than the prefix's two bytes at hand, any length makes it wait instead.
 */
function awaitLengthQuietly(decoder: Decoder): void {
  const { lengthDecoder } = decoder
  decoder.lengthDecoder = (buffer) => (buffer.byteLength < 2 ? 1 : lengthDecoder(buffer))
}

/**
 * yamux answers every data frame with a window update, which doubles the cost of a small write. This holds
 * updates back until a quarter of the window is used. A sender stops only when all of it is, and then
 * the data on its way here brings an update. A stream for `payloads` gets a wide window at once, so
 * that a large symbol does not wait a round trip for each doubling.
 */
export function paceWindowUpdates(inbound: Stream, payloads: boolean): void {
  const stream = inbound as Stream & YamuxStream
  const numbers = [stream.recvWindow, stream.recvWindowCapacity, stream.maxStreamWindowSize]
  if (typeof stream.sendWindowUpdate !== 'function' || !numbers.every(Number.isInteger)) return
  const update = stream.sendWindowUpdate.bind(stream)
  stream.sendWindowUpdate = () => {
    if (stream.recvWindowCapacity <= 0.75 * stream.recvWindow) update()
  }
  if (!payloads || stream.status !== 'open') return
  stream.recvWindow = Math.max(stream.recvWindow, Math.min(SEND_WINDOW, stream.maxStreamWindowSize))
  stream.sendWindowUpdate()
}

/**
 * yamux makes a data frame as large as the window, and the receiver sees none of it until all has come.
 * On a slow link that would hide the progress that keeps the connection alive.
 */
export function limitDataFrames(outbound: Stream): void {
  let size = (outbound as { maxMessageSize?: number }).maxMessageSize
  if (size === undefined || !('sendWindowCapacity' in outbound)) return
  Object.defineProperty(outbound, 'maxMessageSize', {
    get: () => Math.min(size ?? MAX_DATA_FRAME, MAX_DATA_FRAME),
    set: (value: number) => {
      size = value
    },
  })
}
