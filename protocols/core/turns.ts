/**
 * Trying candidates in turn, as all three protocols do with their halves or leaders.
 *
 * A member enters a candidate only when every earlier one has failed, never because a message came
 * for it. All honest members get the same outcome for each candidate, so all stop at the same one.
 * That is why a member's own verdict has no say here: the predicate may answer each member differently.
 */
import type { Value } from '../coding/reed-solomon.ts'
import type { Context } from './scope.ts'

export interface Candidate {
  /** The candidate's value, or ⊥ if it has failed. Undefined until it is entered and settled. */
  readonly output: Value | undefined
  /** Runs the rules. Those that need this member to have entered are held back until it has. */
  advance(entered: boolean): void
}

export class Turns {
  /** The position in the order of the candidate being tried. */
  rank = 0
  /** The highest that `rank` has been. */
  reached = 0
  output: Uint8Array | undefined

  constructor(
    private readonly context: Context,
    /** Whether the members have agreed to take the value of this rank. Undefined until they have. */
    private readonly accepted: (rank: number) => boolean | undefined,
  ) {}

  /** Runs every candidate, also those left behind: slower members still need their messages. */
  advance(candidates: readonly Candidate[], started: boolean): void {
    for (let rank = 0; rank < candidates.length; rank++) {
      const entered = started && rank <= this.reached
      candidates[rank].advance(entered)
      if (entered && rank === this.rank) this.judge(candidates[rank].output)
    }
  }

  /** Goes through the candidates again, since `accepted` may now give other answers. */
  rewind(): void {
    if (this.output === undefined) this.rank = 0
  }

  private judge(value: Value | undefined): void {
    const { verdicts, replaysFormat1 } = this.context
    if (value === undefined || this.output !== undefined) return
    const possible = value !== null && this.context.allows(value)
    const accepted = possible && (replaysFormat1 ? verdicts.of(value) : this.accepted(this.rank))
    if (accepted === false) this.reached = Math.max(this.reached, ++this.rank)
    else if (accepted && possible) this.output = value
  }
}
