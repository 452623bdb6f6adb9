import type { Connection, Stream } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import { concat } from 'uint8arrays/concat'
import type { SubProtocol } from '../../protocols/core/sub-protocol.ts'
import { announcesReader } from './muxers.ts'
import { dropStream, isDropped, openStream } from './stream-gate.ts'

/** Parts up to this size are copied together into one write. Larger ones are passed on as they are. */
const SMALL = 4096

export interface PipeOwner {
  /** The stream has passed on to the connection all that it held. */
  drained(): void
  /** The stream is gone. With an error, frames may have been lost. */
  closed(pipe: Pipe, error: Error | undefined): void
}

/** One outbound stream, and the bytes that wait for it to open or for the next write. */
export class Pipe {
  /** The size of the frames begun since it last had nothing to send. The peer may hold as much for it. */
  load = 0
  /** Ticks since it was last used, and in which it was to open or to send and did not. */
  unusedFor = 0
  stuckFor = 0

  private stream: Stream | undefined
  private opening: AbortController | undefined
  /** What the pipe waits for from the peer before it can write. */
  private awaited: 'stream' | 'reader' | undefined
  private parts: Uint8Array[] = []
  private greeting: Uint8Array | undefined
  /** Bytes so far: of the frames begun, added, written to the stream, and gone from it at the last tick. */
  private begun = 0
  private added = 0
  private written = 0
  private goneAtTick = 0
  private writing = false
  private state: 'open' | 'ended' | 'aborted' = 'open'

  constructor(
    private readonly connection: Connection,
    readonly protocol: SubProtocol,
    greeting: Uint8Array,
    private readonly owner: PipeOwner,
  ) {
    this.greeting = greeting
  }

  /** Bytes added that have not reached the connection. */
  get held(): number {
    return this.added - this.written + Math.min(this.written, this.stream?.writeBufferLength ?? 0)
  }

  async open(): Promise<void> {
    const { connection } = this
    // Only a signal can reset a stream that is half open, and with one libp2p sets no time limit.
    this.opening = new AbortController()
    const stream = await openStream(connection, this.protocol.id, {
      signal: this.opening.signal,
      canWait: () => this.load === 0,
      started: () => {
        this.awaited = 'stream'
      },
    })
    this.opening = undefined
    this.stream = stream
    if (this.state === 'aborted') return dropStream(connection, stream, new Error('the link was given up'))
    if (isDropped(stream)) throw new Error('the peer reset the stream')
    this.awaited = announcesReader(connection, this.protocol) ? 'reader' : undefined
    // At most the reader's one byte is to come back, and what has no listener is kept.
    stream.addEventListener('message', () => {
      if (this.awaited === undefined) return
      this.awaited = undefined
      this.write()
      this.owner.drained()
    })
    stream.addEventListener('idle', () => this.settle())
    stream.addEventListener('remoteCloseWrite', () => {
      if (this.state === 'open') this.owner.closed(this, new Error('the peer reset the stream'))
    })
    stream.addEventListener('close', ({ error }) => {
      this.owner.closed(this, error ?? (this.state === 'ended' ? undefined : new Error('the stream closed')))
    })
    this.write()
  }

  /** A frame of `size` bytes is about to be added, perhaps in pieces. */
  begin(size: number): void {
    this.begun += size
    this.load += size
    this.unusedFor = 0
  }

  add(part: Uint8Array): void {
    this.parts.push(part)
    this.added += part.length
  }

  /** Sends all that was added in one write, if the stream is open yet. The greeting waits for company. */
  write(): void {
    const { stream, parts } = this
    if (stream === undefined || this.awaited !== undefined || this.state !== 'open' || parts.length === 0)
      return
    if (this.greeting !== undefined) parts.unshift(this.greeting)
    this.greeting = undefined
    this.parts = []
    this.written = this.added
    this.writing = true
    try {
      stream.send(join(parts))
    } catch (error) {
      this.owner.closed(this, error as Error)
    }
    this.writing = false
  }

  tick(): void {
    const { held } = this
    const gone = this.added - held
    const stuck =
      this.awaited !== undefined || (this.stream !== undefined && held > 0 && gone === this.goneAtTick)
    this.goneAtTick = gone
    this.stuckFor = stuck ? this.stuckFor + 1 : 0
    this.unusedFor = this.load === 0 && this.stream !== undefined ? this.unusedFor + 1 : 0
  }

  /** Closes a stream that is open and has nothing to send. */
  end(): void {
    this.state = 'ended'
    this.stream?.close().catch((error: Error) => this.stream?.abort(error))
  }

  abort(error: Error): void {
    this.state = 'aborted'
    this.opening?.abort(error)
    if (this.stream !== undefined) dropStream(this.connection, this.stream, error)
  }

  private settle(): void {
    if (this.written === this.begun) this.load = 0
    // Whoever is writing sees for itself what has left.
    if (!this.writing) this.owner.drained()
  }
}

function join(parts: Uint8Array[]): Uint8Array | Uint8ArrayList {
  if (parts.every((part) => part.length <= SMALL)) return concat(parts)
  const list = new Uint8ArrayList()
  let from = 0
  parts.forEach((part, at) => {
    if (part.length <= SMALL) return
    if (from < at) list.append(concat(parts.slice(from, at)))
    list.append(part)
    from = at + 1
  })
  if (from < parts.length) list.append(concat(parts.slice(from)))
  return list
}
