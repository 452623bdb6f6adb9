/**
 * Whether a frame for an instance that is not open comes too late or too early. Only the store can say,
 * and a read costs far more than a small frame, so each peer has an allowance of them. An honest peer's
 * late frames are for instances that halted a moment ago, which are remembered and cost nothing.
 */
import { HALTS_REMEMBERED, LOOKUP_RATE } from '../limits.ts'
import { Allowance } from '../network/allowance.ts'
import type { Journal } from './journal.ts'

export class Lookups {
  /** The oldest first. */
  private readonly recent = new Set<string>()
  private readonly allowances: readonly Allowance[]

  constructor(
    n: number,
    private readonly journal: Journal,
  ) {
    this.allowances = Array.from({ length: n }, () => new Allowance(LOOKUP_RATE, 2 * LOOKUP_RATE))
  }

  halted(id: string): void {
    this.recent.add(id)
    if (this.recent.size <= HALTS_REMEMBERED) return
    const [oldest] = this.recent
    this.recent.delete(oldest)
  }

  /** `id` is not open. */
  find(from: number, id: string): 'halted' | 'new' | 'refused' {
    if (this.recent.has(id)) return 'halted'
    if (!this.allowances[from].available) return 'refused'
    this.allowances[from].spend(1)
    return this.journal.isDecided(id) ? 'halted' : 'new'
  }
}
