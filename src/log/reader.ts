/** Readers take the log from the store at their own pace, so each holds one batch however slow it is. */

import { Waiters } from '../engine/waiters.ts'
import { afterReads } from '../platform/after-reads.ts'
import type { History } from './history.ts'
import { BATCH_WEIGHT, ENTRY_WEIGHT } from './limits.ts'
import type { LogEntry, LogOptions } from './types.ts'
import { Walk } from './walk.ts'

const GROWTH = 'growth'
const WEIGHT_PER_TURN = 2 ** 20

export class Readers {
  private readonly waiters = new Waiters<void>()
  private ended: Error | undefined

  constructor(private readonly history: History) {}

  /** More of the log is on disk. */
  wake(): void {
    this.waiters.resolve(GROWTH)
  }

  stop(reason: Error): void {
    this.ended = reason
    this.waiters.rejectAll(reason)
  }

  async *read({ from = 0, follow = true, signal }: LogOptions): AsyncGenerator<LogEntry> {
    const { history } = this
    const end = follow ? Number.POSITIVE_INFINITY : history.written.length
    const walk = new Walk(history, from)
    let index = from
    let read = WEIGHT_PER_TURN
    this.throwIfEnded(signal)
    while (index < end) {
      if (index >= history.written.length) await this.waiters.wait(GROWTH, signal)
      else if (read >= WEIGHT_PER_TURN) {
        // A reader that never waits for I/O would otherwise keep the member from its peers.
        await new Promise<void>((resolve) => afterReads(resolve))
        read = 0
      }
      this.throwIfEnded(signal)
      if (index >= history.written.length) continue

      read += BATCH_WEIGHT
      for (const value of walk.next()) {
        read += ENTRY_WEIGHT + value.length
        yield { index: index++, value: new Uint8Array(value) }
        if (index >= end) return
        this.throwIfEnded(signal)
      }
    }
  }

  private throwIfEnded(signal: AbortSignal | undefined): void {
    signal?.throwIfAborted()
    if (this.ended !== undefined) throw this.ended
  }
}
