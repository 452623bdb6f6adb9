/**
 * One pass of votes on the predicate's verdicts: a binary agreement for each leader, under the tuple
 * (ID, 2 + pass, rank). It is not in the paper, whose predicate gives every member the same answer.
 *
 * All members take or leave a leader's value by the agreement's bit, whatever their own verdicts. A 1 goes
 * back to an honest member whose predicate was true, and if that holds of all honest members, the bit is 1.
 */
import { Abba } from '../abba/abba.ts'
import type { Group } from '../core/group.ts'
import { type Context, Scope } from '../core/scope.ts'

/** p of the first pass. S_1 has p = 1, and `hash` and `relaxed` have no other set. */
export const FIRST_PASS = 2

/** A coin's name has one byte for p. The pauses between passes grow, so no instance gets this far. */
export const MAX_PASSES = 256 - FIRST_PASS

class Vote {
  readonly abba: Abba
  /** What this member gave the agreement. */
  cast: boolean | undefined

  constructor(scope: Scope) {
    this.abba = new Abba(scope)
  }
}

export class Pass {
  /** By rank. */
  private readonly votes: Vote[] = []
  private readonly group: Group

  constructor(
    private readonly context: Context,
    committee: Group,
    readonly number: number,
  ) {
    this.group = { ...committee, p: FIRST_PASS + number }
  }

  /** Whether any member has voted in this pass. */
  get begun(): boolean {
    return this.votes.some(({ abba }) => abba.begun)
  }

  scope(rank: number): Scope {
    return new Scope(this.context, this.group, rank)
  }

  /** Gives the first `ranks` votes their state. */
  prepare(ranks: number): void {
    while (this.votes.length < ranks) this.votes.push(new Vote(this.scope(this.votes.length)))
  }

  /** `verdict` is this member's own, if it has one. Only the first counts. Gives the agreement's bit. */
  advance(rank: number, verdict: boolean | undefined): boolean | undefined {
    const vote = this.votes[rank]
    vote.cast ??= verdict
    if (vote.cast !== undefined) vote.abba.input(vote.cast)
    vote.abba.advance()
    return vote.abba.output
  }

  refused(rank: number): boolean {
    return this.votes[rank].cast === false
  }
}
