/**
 * The frame that `hash` and `relaxed` share (Algorithms 5 and 8): every member disperses its value,
 * an election orders the members, and leaders are tried in that order until one gives a valid value.
 */
import type { Agreement } from '../core/agreement.ts'
import type { Frame } from '../core/frame.ts'
import { Scope } from '../core/scope.ts'
import type { SubProtocol } from '../core/sub-protocol.ts'
import { type Candidate, Turns } from '../core/turns.ts'
import { Election } from './election.ts'

/** How many leaders past the current one a member holds messages for. */
export const RANKS_AHEAD = 2

export interface Dispersal {
  /** Whether this member's own value can now be retrieved. */
  readonly complete: boolean
  propose(value: Uint8Array): void
  advance(): void
}

interface Trials {
  /** The sub-protocols that trying a leader takes in a run without faults. */
  readonly protocols: SubProtocol[]
  /** The candidate of one rank. `leader` may be called once the candidate is entered. */
  create(scope: Scope, leader: () => number): Candidate
}

export class ElectedAgreement implements Agreement {
  private readonly election: Election
  private readonly turns: Turns
  private readonly candidates: Candidate[] = []
  private order: number[] = []
  private expected = 0

  constructor(
    private readonly scope: Scope,
    private readonly dispersal: Dispersal,
    private readonly trials: Trials,
  ) {
    this.election = new Election(scope)
    this.turns = new Turns(scope.context.verdicts)
    this.prepareRanks()
  }

  get output(): Uint8Array | undefined {
    return this.turns.output
  }

  propose(value: Uint8Array): void {
    this.dispersal.propose(value)
  }

  advance(): void {
    this.dispersal.advance()
    this.election.advance(this.dispersal.complete)
    this.order = this.election.output ?? this.order
    do this.turns.advance(this.candidates, this.order.length > 0)
    while (this.prepareRanks())
  }

  isEarly({ p, theta }: Frame): boolean {
    return p === 1 && theta >= this.candidates.length && theta < this.scope.n
  }

  waitingFor(): string {
    const { rank } = this.turns
    if (this.order.length === 0) return this.election.waitingFor()
    if (rank === this.scope.n) return 'nothing: every leader failed, so too many members are faulty'
    return `the vote on leader ${rank + 1}, member ${this.order[rank]}, and its value`
  }

  /** Gives the next ranks their state. Returns whether there are new ones. */
  private prepareRanks(): boolean {
    const { context, group, n } = this.scope
    const before = this.candidates.length
    for (let rank = before; rank < n && rank <= this.turns.rank + RANKS_AHEAD; rank++) {
      this.candidates.push(this.trials.create(new Scope(context, group, rank), () => this.order[rank]))
    }
    while (this.expected < n && this.expected <= this.turns.rank) {
      new Scope(context, group, this.expected++).expect(this.trials.protocols)
    }
    return this.candidates.length > before
  }
}
