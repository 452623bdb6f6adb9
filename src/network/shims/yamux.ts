/** Shims on the muxer and its streams. */
import type { Connection, Stream } from '@libp2p/interface'
import { SEND_WINDOW } from '../../limits.ts'
import { writeTogether } from './connection.ts'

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
  onData?(data: unknown): void
}

const YAMUX_HEADER = 12
const YAMUX_MAX_WINDOW = 16 * 2 ** 20

/**
 * yamux checks a data frame against its window only when all of it has come, and a peer can announce
 * 4 GiB. A throw here makes the muxer abort the connection. This binds every stream on it to yamux's
 * default windows, so it is only for the nodes that the commands make.
 */
export function boundDataFrames(muxer: Muxer): void {
  const buffer = muxer.decoder?.buffer
  const onData = muxer.onData?.bind(muxer)
  if (buffer === undefined || onData === undefined) return
  muxer.onData = (data) => {
    onData(data)
    if (buffer.byteLength > YAMUX_HEADER + YAMUX_MAX_WINDOW)
      throw new Error('a yamux frame is larger than any window')
  }
}

/**
 * yamux answers every data frame with a window update, which doubles the cost of a small write. This holds
 * updates back until a quarter of the window is used. A sender stops only when all of it is, and then
 * the data on its way here brings an update. A stream for `payloads` gets a wide window at once, so
 * that a large symbol does not wait a round trip for each doubling.
 */
export function paceWindowUpdates(inbound: Stream, connection: Connection, payloads: boolean): void {
  const stream = inbound as Stream & YamuxStream
  const numbers = [stream.recvWindow, stream.recvWindowCapacity, stream.maxStreamWindowSize]
  if (typeof stream.sendWindowUpdate !== 'function' || !numbers.every(Number.isInteger)) return
  const update = stream.sendWindowUpdate.bind(stream)
  stream.sendWindowUpdate = () => {
    if (stream.recvWindowCapacity <= 0.75 * stream.recvWindow) writeTogether(connection, update)
  }
  if (!payloads || stream.status !== 'open') return
  stream.recvWindow = Math.max(stream.recvWindow, Math.min(SEND_WINDOW, stream.maxStreamWindowSize))
  stream.sendWindowUpdate()
}
