/** Prunes whatever is older than the `retain` setting asks for. The timers only pace. */
import { LimitError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import { pruneDecisions } from './prune-decisions.ts'
import type { Run } from './run.ts'
import { RETAINED } from './settings.ts'
import type { Retain } from './types.ts'

const PAUSE_MS = 2000

export class Retention {
  private readonly timers = new Map<keyof Retain, ReturnType<typeof setTimeout>>()
  /** Why the last pass of a kind was refused. */
  private readonly refusals = new Map<keyof Retain, string>()
  private stopped = false

  /** The kinds do not wait for each other, since pruning the log takes n − t members. */
  constructor(
    retain: Retain,
    private readonly run: Run,
  ) {
    for (const kind of RETAINED) if (retain[kind] !== undefined) this.passLater(kind, retain[kind])
  }

  stop(): void {
    this.stopped = true
    for (const timer of this.timers.values()) clearTimeout(timer)
  }

  problems(): Problem[] {
    return [...this.refusals].map(([kind, cause]) => ({
      kind: 'limit',
      message: `This member keeps more ${kind} than its retain setting asks for. ${cause}`,
      blocking: false,
    }))
  }

  private passLater(kind: keyof Retain, keep: number): void {
    if (this.stopped) return
    const timer = setTimeout(() => this.pass(kind, keep), PAUSE_MS)
    this.timers.set(kind, timer)
  }

  private async pass(kind: keyof Retain, keep: number): Promise<void> {
    try {
      await (kind === 'entries' ? this.pruneEntries(keep) : pruneDecisions(this.run, { keep }))
      this.refusals.delete(kind)
    } catch (error) {
      // Any other error is the member's failure or stop, or a log that is off, and is reported as that.
      if (error instanceof LimitError) this.refusals.set(kind, error.message)
    }
    this.passLater(kind, keep)
  }

  /** It makes do with the snapshots that an app takes anyway. */
  private async pruneEntries(keep: number): Promise<void> {
    const { log } = this.run
    const { length, first } = log.status()
    if (length - keep > first) await log.prune(length - keep, { demand: false })
  }
}
