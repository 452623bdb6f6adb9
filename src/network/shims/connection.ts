/**
 * Cheaper paths through libp2p's TCP, Noise and yamux, which have no options for them. The connection is
 * the host's too, so nothing here changes what happens to a write that is not the service's own. Each shim
 * in this folder looks for the fields that it needs and does nothing without them, as on another
 * transport or muxer. test/network/shims.test.js notices when a release no longer fits.
 */
import type { Connection, MessageStream } from '@libp2p/interface'
import type { Uint8ArrayList } from 'uint8arraylist'
import { concat } from 'uint8arrays/concat'
import { SOCKET_BUFFER } from '../../limits.ts'
import { type NoiseLayer, tuneNoise } from './noise.ts'

/** Frames are gathered up to this many bytes. Past it, copying costs more than a message does. */
const SMALL = 16 * 1024

/** As much of Node's socket as is used here. */
interface Socket {
  readonly writableLength: number
  write(...parts: unknown[]): boolean
  cork(): void
  uncork(): void
}

/** What the muxer writes to. */
type Layer = MessageStream & { readonly writeStatus: string }

interface Layers {
  readonly maConn?: { readonly socket?: Socket }
  readonly muxer?: { readonly maConn?: Layer & Partial<NoiseLayer> }
}

const gatherers = new WeakMap<Connection, Gatherer>()

export function tuneConnection(connection: Connection): void {
  const { maConn, muxer } = connection as Layers
  if (gatherers.has(connection) || typeof muxer?.maConn?.send !== 'function') return
  const socket = typeof maConn?.socket?.cork === 'function' ? maConn.socket : undefined
  gatherers.set(connection, new Gatherer(muxer.maConn, socket))
  if (connection.encryption === '/noise') tuneNoise(muxer.maConn)
}

/**
 * Makes one encrypted message and one system call of all that `write` sends, on however many streams.
 * Otherwise each stream takes a message, and each message two to four calls. All has left when this returns.
 */
export function writeTogether(connection: Connection, write: () => void): void {
  const gatherer = gatherers.get(connection)
  if (gatherer === undefined || gatherer.gathering) write()
  else gatherer.gather(write)
}

class Gatherer {
  gathering = false

  private readonly send: Layer['send']
  private held: Uint8Array[] = []
  private size = 0

  constructor(
    private readonly layer: Layer,
    private readonly socket: Socket | undefined,
  ) {
    this.send = layer.send.bind(layer)
    layer.send = (data) => (this.gathering ? this.hold(data) : this.send(data))
    if (socket === undefined) return
    const write = socket.write.bind(socket)
    // Says "wait" only if the socket does, so a drain event is sure to follow.
    socket.write = (...parts) => write(...parts) || (this.gathering && socket.writableLength < SOCKET_BUFFER)
  }

  gather(write: () => void): void {
    this.gathering = true
    this.socket?.cork()
    try {
      write()
    } finally {
      this.flush()
      this.gathering = false
      this.socket?.uncork()
    }
  }

  private hold(data: Uint8Array | Uint8ArrayList): boolean {
    const { layer } = this
    // Refusing a write, and asking its sender to wait, are left to the layer.
    if (this.size + data.length > SMALL || layer.writableNeedsDrain || layer.writeStatus !== 'writable') {
      this.flush()
      return this.send(data)
    }
    if (data instanceof Uint8Array) this.held.push(data)
    else for (const part of data) this.held.push(part)
    this.size += data.length
    return true
  }

  private flush(): void {
    if (this.size === 0) return
    const frames = concat(this.held, this.size)
    this.held = []
    this.size = 0
    try {
      this.send(frames)
    } catch (error) {
      this.layer.abort(error as Error)
    }
  }
}
