/**
 * Marks, and the record by which a store tells its own from those of a state that it has lost.
 *
 * A mark says "my store got this far". Each start begins a run with a random name, and a store knows the
 * last count of each of its runs. A copy never learns what its original did later, and goes on under another
 * name, so it cannot catch up with a mark by counting. Noticing a loss begins a new era, which settles
 * every mark of the eras before.
 */
import { MAX_RUNS } from './limits.ts'

export interface Mark {
  readonly era: number
  readonly count: number
  readonly run: string
  /** The run of the newest mark, not its own, that this run has been handed. */
  readonly follows: string
  /** Absent until the driver has signed. The rules pass it on unread. */
  readonly signature?: Uint8Array
}

export interface LineageRecord {
  readonly era: number
  readonly count: number
  /** The highest count of a run that no longer fits in `runs`. */
  readonly floor: number
  /** The last count of each run, the oldest first. */
  readonly runs: readonly (readonly [run: string, count: number])[]
}

export const NO_LINEAGE: LineageRecord = { era: 0, count: 0, floor: 0, runs: [] }

export function isNewer(mark: Mark, than: Mark | undefined): boolean {
  return than === undefined || (mark.era - than.era || mark.count - than.count) > 0
}

export class Lineage {
  private era: number
  private count: number
  private floor: number
  private readonly runs: Map<string, number>
  private followed: Mark | undefined
  /** This run, and those of other processes that have used the key since it began. */
  private readonly living: Set<string>

  constructor(
    private readonly run: string,
    { era, count, floor, runs }: LineageRecord,
  ) {
    this.era = era
    this.count = count
    this.floor = floor
    this.runs = new Map(runs)
    this.living = new Set([run])
  }

  get record(): LineageRecord {
    return { era: this.era, count: this.count, floor: this.floor, runs: [...this.runs] }
  }

  /** The next mark. It must not leave before `record` is on disk. */
  renew(): Mark {
    this.note(this.run, ++this.count)
    return { era: this.era, count: this.count, run: this.run, follows: this.followed?.run ?? '' }
  }

  beginEra(least = 0): void {
    this.era = Math.max(this.era + 1, least)
  }

  /**
   * Takes in a mark that this member's key has signed. Afterwards it is `known`, and the next one is newer.
   * A `twin` is that of a second process: it follows a run that is alive, so it is nothing that this one forgot.
   */
  hear(mark: Mark): 'known' | 'twin' | 'forgotten' {
    if (mark.run !== this.run && isNewer(mark, this.followed)) this.followed = mark
    if (this.covers(mark)) return 'known'
    this.count = Math.max(this.count, mark.count)
    this.era = mark.era
    if (this.living.has(mark.follows) || this.living.has(mark.run)) {
      this.living.add(mark.run)
      this.note(mark.run, mark.count)
      return 'twin'
    }
    this.beginEra()
    return 'forgotten'
  }

  private covers({ era, count, run }: Mark): boolean {
    if (era !== this.era) return era < this.era
    return count <= (this.runs.get(run) ?? this.floor)
  }

  private note(run: string, count: number): void {
    this.runs.delete(run)
    this.runs.set(run, count)
    if (this.runs.size <= MAX_RUNS) return
    const [[oldest, last]] = this.runs
    this.runs.delete(oldest)
    this.floor = Math.max(this.floor, last)
  }
}
