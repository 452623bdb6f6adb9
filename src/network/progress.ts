/**
 * Tells a slow connection from a dead one.
 *
 * libp2p aborts a connection whose ping is late, and a ping waits behind all that is queued. On a slow
 * link a large frame would be cut off, and start again from its first byte, for ever. So a receiver in
 * the middle of a frame writes a byte back now and then, and while either end sees such progress, it
 * overrules timeouts.
 */
import type { Connection, Stream } from '@libp2p/interface'

const RECEIPT_EVERY_MS = 2000
const BUSY_FOR_MS = 10_000
const TIMEOUTS = ['TimeoutError', 'AbortError']

/** For the connections to one peer. */
export class Progress {
  private readonly seen = new WeakMap<Connection, number>()
  private lastReceipt = Number.NEGATIVE_INFINITY
  private stopped = false

  isBusy(connection: Connection): boolean {
    const at = this.seen.get(connection)
    return !this.stopped && at !== undefined && performance.now() - at < BUSY_FOR_MS
  }

  /** Part of a frame has come on `stream`. */
  receiving(stream: Stream, connection: Connection): void {
    this.note(connection)
    const now = performance.now()
    if (now - this.lastReceipt < RECEIPT_EVERY_MS) return
    this.lastReceipt = now
    try {
      stream.send(new Uint8Array(1))
    } catch {
      // The stream has closed, so no sender waits on it.
    }
  }

  /** Part of a frame has come, or a receipt for one. */
  note(connection: Connection): void {
    if (!this.seen.has(connection)) {
      const abort = connection.abort.bind(connection)
      connection.abort = (error) => {
        if (!TIMEOUTS.includes(error?.name) || !this.isBusy(connection)) abort(error)
      }
    }
    this.seen.set(connection, performance.now())
  }

  /** The host's timeouts hold again, so that it can close its connections. */
  stop(): void {
    this.stopped = true
  }
}
