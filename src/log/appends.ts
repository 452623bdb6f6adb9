/**
 * The calls of `append` that have not returned. Their entries stand in a line until the predicate has
 * passed them and the pool has room, and the callers wait on until the log has an index for them.
 */

import { Waiters } from '../engine/waiters.ts'
import { InvalidValueError, LimitError } from '../errors.ts'
import type { Entry } from './batch.ts'
import { LINE_QUOTA, Load } from './limits.ts'
import type { Pool } from './pool.ts'

export class Appends {
  /** By key, the oldest first. */
  private readonly line = new Map<string, { entry: Entry; passed: boolean }>()
  private readonly load = new Load(LINE_QUOTA)
  /** The result is undefined for an entry that the predicate refuses. */
  private readonly callers = new Waiters<number | undefined>((key) => this.leave(key))

  constructor(
    private readonly pool: Pool,
    private readonly self: number,
    /** An entry has passed, so `release` has work. */
    private readonly onPassed: () => void,
  ) {}

  /** How many entries stand in line. */
  get size(): number {
    return this.line.size
  }

  /** `entry` is not in the log. */
  join(entry: Entry, check: () => Promise<boolean>): void {
    if (this.callers.has(entry.key)) return
    if (!this.load.hasRoom()) {
      throw new LimitError(
        `${this.line.size} entries wait for room in the log's pool, which is the limit. Append again when some have returned.`,
      )
    }
    const place = { entry, passed: false }
    this.line.set(entry.key, place)
    this.load.add(entry.value)
    void check().then((valid) => {
      place.passed = valid
      if (valid) return this.onPassed()
      this.leave(entry.key)
      this.callers.resolve(entry.key, undefined)
    })
  }

  /** When the last caller gives up, an entry that is still in line is dropped. */
  async wait(key: string, signal?: AbortSignal): Promise<number> {
    const index = await this.callers.wait(key, signal)
    if (index === undefined) throw new InvalidValueError('The predicate refuses the entry.')
    return index
  }

  /** Moves entries into the pool while it has room. */
  release(): void {
    for (const { entry, passed } of this.line.values()) {
      if (!this.pool.loads[this.self].hasRoom()) return
      if (!passed) continue
      this.leave(entry.key)
      this.pool.add(this.self, entry)
    }
  }

  leave(key: string): void {
    const place = this.line.get(key)
    if (place === undefined) return
    this.line.delete(key)
    this.load.remove(place.entry.value)
  }

  resolve(key: string, index: number): void {
    this.callers.resolve(key, index)
  }

  stop(reason: Error): void {
    this.line.clear()
    this.callers.rejectAll(reason)
  }
}
