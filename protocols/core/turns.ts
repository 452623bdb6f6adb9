/**
 * Trying candidates in turn, as all three protocols do with their halves or leaders.
 *
 * A member enters a candidate only when every earlier one has failed, never because a message came
 * for it. All honest members get the same outcome for each candidate, so all stop at the same one.
 */
import type { Value } from '../coding/reed-solomon.ts'
import type { Verdicts } from './verdicts.ts'

export interface Candidate {
  /** The candidate's value, or ⊥ if it has failed. Undefined until it is entered and settled. */
  readonly output: Value | undefined
  /** Runs the rules. Those that need this member to have entered are held back until it has. */
  advance(entered: boolean): void
}

export class Turns {
  /** The position in the order of the candidate being tried. */
  rank = 0
  output: Uint8Array | undefined

  constructor(private readonly verdicts: Verdicts) {}

  /** Runs every candidate, also those left behind: slower members still need their messages. */
  advance(candidates: readonly Candidate[], started: boolean): void {
    for (let rank = 0; rank < candidates.length; rank++) {
      const entered = started && rank <= this.rank
      candidates[rank].advance(entered)
      if (entered && rank === this.rank) this.judge(candidates[rank].output)
    }
  }

  private judge(value: Value | undefined): void {
    if (value === undefined || this.output !== undefined) return
    if (value === null || this.verdicts.of(value) === false) this.rank++
    else if (this.verdicts.of(value)) this.output = value
  }
}
