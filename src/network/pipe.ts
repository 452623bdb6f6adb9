import { type Connection, type Stream, TimeoutError } from '@libp2p/interface'
import { Uint8ArrayList } from 'uint8arraylist'
import { concat } from 'uint8arrays/concat'
import { MAX_STREAMS } from '../limits.ts'
import type { Progress } from './progress.ts'
import { limitDataFrames } from './shims/yamux.ts'

/** Parts up to this size are copied together into one write. Larger ones are passed on as they are. */
const SMALL = 4096

/** Long enough that a busy link or a busy machine is not taken for a dead one. */
const OPEN_TIMEOUT_MS = 30_000

export interface PipeOwner {
  /** The stream has passed `bytes` on to the connection. */
  drained(bytes: number): void
  /** The stream is gone. With an error, frames may have been lost. */
  closed(pipe: Pipe, error: Error | undefined): void
}

/** One outbound stream, and the frames that wait for it to open or for the next write. */
export class Pipe {
  private stream: Stream | undefined
  private opening: AbortController | undefined
  private parts: Uint8Array[]
  /** The bytes added since the stream last had nothing to send. */
  private load = 0
  private state: 'open' | 'ending' | 'ended' | 'aborted' = 'open'

  constructor(
    private readonly protocolId: string,
    greeting: Uint8Array,
    private readonly owner: PipeOwner,
  ) {
    this.parts = [greeting]
  }

  get idle(): boolean {
    return this.load === 0
  }

  async open(connection: Connection, progress: Progress): Promise<void> {
    // Only a signal can reset a stream that is half open, and with one libp2p sets no time limit.
    this.opening = new AbortController()
    const options = { maxOutboundStreams: MAX_STREAMS, signal: this.opening.signal }
    const timer = setInterval(() => {
      if (!progress.isBusy(connection)) this.owner.closed(this, new TimeoutError('the peer opens no stream'))
    }, OPEN_TIMEOUT_MS)
    const stream = await connection.newStream(this.protocolId, options).finally(() => clearInterval(timer))
    this.opening = undefined
    if (this.state === 'aborted') return stream.abort(new Error('the link was given up'))
    if (stream.status !== 'open') throw new Error('the peer reset the stream')
    this.stream = stream
    limitDataFrames(stream)
    // Only receipts come back, whose bytes mean nothing.
    stream.addEventListener('message', () => progress.note(connection))
    stream.addEventListener('idle', () => this.settle(stream))
    stream.addEventListener('close', ({ error }) => {
      this.owner.closed(this, error ?? (this.state === 'ended' ? undefined : new Error('the stream closed')))
    })
    this.write()
  }

  add(head: Uint8Array, body: Uint8Array): void {
    this.parts.push(head, body)
    this.load += head.length + body.length
  }

  /** Sends all that was added in one write, if the stream is open yet. The greeting waits for company. */
  write(): void {
    const { stream, parts } = this
    if (stream === undefined || this.state === 'aborted') return
    try {
      if (!this.idle && parts.length > 0) {
        this.parts = []
        stream.send(join(parts))
      }
      if (this.state !== 'ending') return
      this.state = 'ended'
      stream.close().catch((error: Error) => stream.abort(error))
    } catch (error) {
      this.owner.closed(this, error as Error)
    }
  }

  /** Closes the stream once all that was added has left. */
  end(): void {
    if (this.state === 'open') this.state = 'ending'
    this.write()
  }

  abort(error: Error): void {
    this.state = 'aborted'
    this.opening?.abort(error)
    this.stream?.abort(error)
  }

  private settle(stream: Stream): void {
    if (this.parts.length > 0 || stream.writeBufferLength > 0) return
    const { load } = this
    this.load = 0
    this.owner.drained(load)
  }
}

function join(parts: Uint8Array[]): Uint8Array | Uint8ArrayList {
  if (parts.every((part) => part.length <= SMALL)) return concat(parts)
  const list = new Uint8ArrayList()
  let from = 0
  parts.forEach((part, at) => {
    if (part.length <= SMALL) return
    list.append(concat(parts.slice(from, at)), part)
    from = at + 1
  })
  if (from < parts.length) list.append(concat(parts.slice(from)))
  return list
}
