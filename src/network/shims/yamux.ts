/** Shims on the muxer and its streams. */
import type { Stream } from '@libp2p/interface'
import { SEND_WINDOW } from '../../limits.ts'

interface YamuxStream {
  recvWindow: number
  /** What is left of the window, by the peer's count too once its data has arrived. */
  readonly recvWindowCapacity: number
  readonly maxStreamWindowSize: number
  sendWindowUpdate(): void
}

export interface Muxer {
  /** Holds a yamux frame until it is whole. */
  readonly decoder?: { readonly buffer?: { readonly byteLength: number } }
  readonly streamOptions?: { readonly maxStreamWindowSize?: number }
  onData?(data: unknown): void
}

const YAMUX_HEADER = 12
const YAMUX_MAX_WINDOW = 16 * 2 ** 20

/** With yamux's header, exactly four Noise messages. */
const MAX_DATA_FRAME = 4 * 65_519 - YAMUX_HEADER

/**
 * yamux checks a data frame against its window only when all of it has come, and a peer can announce
 * 4 GiB. A throw here makes the muxer abort the connection.
 */
export function boundDataFrames(muxer: Muxer): void {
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
