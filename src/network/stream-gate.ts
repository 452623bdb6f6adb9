/**
 * Every stream of the service is opened and given up here, so that together they keep within what the
 * connection's muxer allows. The count belongs to the connection, and so outlasts whoever opens streams on it.
 */
import type { Connection, Stream } from '@libp2p/interface'
import { MAX_STREAMS, SILENT_TICKS, TICK_MS } from '../limits.ts'
import { afterReads } from '../platform/after-reads.ts'
import { type Muxer, muxerOf } from './muxers.ts'

/** How long a peer has to finish with a stream that is spared a reset. */
const PATIENCE_MS = (SILENT_TICKS + 1) * TICK_MS

export interface OpenOptions {
  /** Without one, libp2p limits the time that the peer has to answer. */
  readonly signal?: AbortSignal
  /** Whether others may go first for now. */
  canWait?(): boolean
  /** The stream has had its turn, and any further delay is the peer's. */
  started?(): void
}

interface Wish extends OpenOptions {
  readonly protocols: string | string[]
  resolve(stream: Stream): void
  reject(reason: unknown): void
}

const gates = new WeakMap<Connection, Gate>()

/** Waits for room on the connection, and opens a stream. Rejects as soon as `signal` aborts. */
export async function openStream(
  connection: Connection,
  protocols: string | string[],
  options: OpenOptions = {},
): Promise<Stream> {
  const { signal } = options
  signal?.throwIfAborted()
  const gate = gates.get(connection) ?? new Gate(connection, muxerOf(connection))
  gates.set(connection, gate)
  const { promise, resolve, reject } = Promise.withResolvers<Stream>()
  const wish = { ...options, protocols, resolve, reject }
  const withdraw = (): void => gate.withdraw(wish)
  signal?.addEventListener('abort', withdraw)
  gate.add(wish)
  try {
    return await promise
  } finally {
    signal?.removeEventListener('abort', withdraw)
  }
}

/**
 * Gives up a stream, whoever opened it. Where a reset would cost the host its connection, the stream is
 * closed instead, and what still arrives is thrown away. So its listeners may yet be called.
 */
export function dropStream(connection: Connection, stream: Stream, reason: Error): void {
  const reset = (): void => stream.abort(reason)
  if (muxerOf(connection).bearsResets || stream.status !== 'open') {
    reset()
    return
  }
  const timer = setTimeout(reset, PATIENCE_MS)
  stream.addEventListener('close', () => clearTimeout(timer))
  stream.addEventListener('message', () => {})
  stream.close().catch(reset)
}

/** Whether the peer has given up the stream. On mplex and QUIC that looks as if it had only stopped writing. */
export function isDropped(stream: Stream): boolean {
  return stream.status !== 'open' || stream.remoteWriteStatus === 'closed'
}

class Gate {
  private readonly waiting = new Set<Wish>()
  private opening = 0
  private open = 0
  /** Until when each of the streams that opened last still counts as opening. */
  private resting: number[] = []
  /**
   * Until then one stream opens at a time. The host opens most of its own when a connection is new,
   * and a peer that is not ready for streams yet gives up the connection at the eleventh.
   */
  private newUntil = Number.POSITIVE_INFINITY
  private admittingSoon = false
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(
    private readonly connection: Connection,
    private readonly muxer: Muxer,
  ) {}

  add(wish: Wish): void {
    this.waiting.add(wish)
    this.admitSoon()
  }

  withdraw(wish: Wish): void {
    this.waiting.delete(wish)
    if (this.waiting.size === 0) clearTimeout(this.timer)
    wish.reject(wish.signal?.reason)
  }

  /**
   * yamux and mplex announce a new stream in a microtask, and throw there, ending the process, if the
   * connection has closed meanwhile. In a turn of their own, nothing can close it in between.
   */
  private admitSoon(): void {
    if (this.admittingSoon || this.waiting.size === 0) return
    this.admittingSoon = true
    afterReads(() => {
      this.admittingSoon = false
      this.admit()
    })
  }

  private admit(): void {
    clearTimeout(this.timer)
    const now = performance.now()
    this.resting = this.resting.filter((until) => until > now && this.connection.status === 'open')
    const room = (now < this.newUntil ? 1 : this.muxer.maxOpening) - this.opening - this.resting.length
    const order = [...this.waiting].sort((a, b) => Number(a.canWait?.() ?? 0) - Number(b.canWait?.() ?? 0))
    for (const wish of order.slice(0, Math.max(0, room))) {
      this.waiting.delete(wish)
      this.start(wish).then(wish.resolve, wish.reject)
    }
    if (this.waiting.size === 0 || this.resting.length === 0) return
    this.timer = setTimeout(() => this.admitSoon(), this.resting[0] - now)
  }

  private async start(wish: Wish): Promise<Stream> {
    const { connection, muxer } = this
    if (this.open + this.opening >= muxer.maxStreams) {
      this.admitSoon()
      throw new Error('the peer does not close its end of the streams')
    }
    wish.started?.()
    this.opening++
    try {
      // libp2p resets a stream whose signal aborts while the peer's answer is on its way.
      const signal = muxer.bearsResets ? wish.signal : wish.signal && AbortSignal.timeout(PATIENCE_MS)
      const stream = await connection.newStream(wish.protocols, { maxOutboundStreams: MAX_STREAMS, signal })
      this.count(stream)
      if (wish.signal?.aborted) dropStream(connection, stream, wish.signal.reason)
      return stream
    } finally {
      const until = performance.now() + muxer.restMs
      this.opening--
      this.newUntil = Math.min(this.newUntil, until)
      if (muxer.restMs > 0) this.resting.push(until)
      this.admitSoon()
    }
  }

  private count(stream: Stream): void {
    if (stream.status !== 'open') return
    this.open++
    stream.addEventListener('close', () => this.open--, { once: true })
  }
}
