/**
 * Which of a peer's entries this member looks at. A new entry counts against its sender's part of the
 * pool. A known one takes no room but costs a hash and a read, so it counts against an allowance.
 */
import { Allowance } from '../network/allowance.ts'
import { type Entry, identify } from './batch.ts'
import { KNOWN_BURST, KNOWN_RATE } from './limits.ts'
import type { Pool } from './pool.ts'

export class Intake {
  /** By sender, in known entries. */
  private readonly allowances: readonly Allowance[]

  constructor(
    private readonly pool: Pool,
    /** Whether the entry is in the pool or the log. */
    private readonly isKnown: (key: string) => boolean,
  ) {
    this.allowances = pool.loads.map(() => new Allowance(KNOWN_RATE, KNOWN_BURST))
  }

  /**
   * The new entries among `values`, and whether all were looked at. They count against their sender
   * while the predicate runs, so a slow one lets nothing pile up. The caller then takes them off its load.
   */
  reserve(from: number, values: readonly Uint8Array[]): { fresh: Entry[]; complete: boolean } {
    const load = this.pool.loads[from]
    const allowance = this.allowances[from]
    const fresh: Entry[] = []
    const keys = new Set<string>()
    for (const value of values) {
      if (!load.hasRoom() || !allowance.available) return { fresh, complete: false }
      const { key } = identify(value)
      if (keys.has(key) || this.isKnown(key)) allowance.spend(1)
      else {
        keys.add(key)
        // A view would keep alive all of the frame that it came in.
        fresh.push({ key, value: new Uint8Array(value) })
        load.add(value)
      }
    }
    return { fresh, complete: true }
  }

  /** Whether half of both limits is free, so that it is worth asking the peer for what was dropped. */
  isReadyFor(member: number): boolean {
    return this.pool.loads[member].hasRoom(1 / 2) && this.allowances[member].exceeds(KNOWN_BURST / 2)
  }

  /** Any honest peer may send each entry of the log once, so the allowances keep up with a log of any speed. */
  logged(count: number): void {
    for (const allowance of this.allowances) allowance.earn(count)
  }
}
