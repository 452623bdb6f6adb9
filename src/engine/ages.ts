/**
 * How long instances have been open, on a clock that runs while the member does. It owes nothing to the
 * wall clock, so setting that changes no age, and the time for which a member was down is not counted.
 *
 * Most instances are gone in a moment and cost no write. For the others, the clock and the time of
 * opening are saved every few seconds and at a stop, so a kill takes at most that much off an age.
 */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import type { Ledger } from '../store/ledger.ts'

const CLOCK_KEY = 'clock'
const OPENED = 'opened/'
const SAVE_MS = 5000

export class Ages {
  /** In milliseconds on the member's clock. */
  private readonly opened = new Map<string, number>()
  private readonly saved = new Set<string>()
  private offset = -performance.now()
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(private readonly ledger: Ledger) {}

  private get now(): number {
    return performance.now() + this.offset
  }

  async load(): Promise<void> {
    for await (const [key, time] of this.ledger.entries(OPENED)) {
      const id = key.slice(OPENED.length)
      this.opened.set(id, Number(toText(time)))
      this.saved.add(id)
    }
    const clock = this.ledger.get(CLOCK_KEY)
    this.offset = (clock === undefined ? 0 : Number(toText(clock))) - performance.now()
  }

  /** Forgets what was loaded of instances that did not outlast the restart. */
  keepOnly(instances: { has(id: string): boolean }): void {
    for (const id of this.opened.keys()) if (!instances.has(id)) this.end(id)
  }

  seconds(id: string): number {
    return Math.round(this.now - (this.opened.get(id) ?? this.now)) / 1000
  }

  begin(id: string): void {
    if (!this.opened.has(id)) this.opened.set(id, this.now)
    this.timer ??= setTimeout(() => this.tick(), SAVE_MS)
  }

  end(id: string): void {
    this.opened.delete(id)
    if (this.saved.delete(id)) this.ledger.delete(OPENED + id)
  }

  stop(): void {
    if (this.timer !== undefined) this.save()
    clearTimeout(this.timer)
  }

  private tick(): void {
    this.timer = this.opened.size > 0 ? setTimeout(() => this.tick(), SAVE_MS) : undefined
    this.save()
    this.ledger.writeSoon()
  }

  private save(): void {
    if (this.opened.size === 0) return
    this.ledger.put(CLOCK_KEY, fromString(`${Math.ceil(this.now)}`))
    for (const [id, time] of this.opened) {
      if (!this.saved.has(id)) this.ledger.put(OPENED + id, fromString(`${Math.floor(time)}`))
      this.saved.add(id)
    }
  }
}
