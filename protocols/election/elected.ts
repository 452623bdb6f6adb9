/**
 * The frame that `hash` and `relaxed` share (Algorithms 5 and 8): every member disperses its value,
 * an election orders the members, and leaders are tried in that order until one gives a valid value.
 *
 * Whether a value is valid is put to a vote (pass.ts). If every leader fails, the predicates may have been
 * down, so the values are put to the vote again. A member wants such a pass once it accepts a value that it
 * voted against, or once another member has begun the pass. A value that all honest members have come to
 * accept was voted down by one of them, so that one begins a pass and the others follow.
 */
import { ABBA } from '../abba/abba.ts'
import type { Value } from '../coding/reed-solomon.ts'
import type { Agreement, Naming, Wait } from '../core/agreement.ts'
import type { Frame } from '../core/frame.ts'
import { Scope } from '../core/scope.ts'
import type { SubProtocol } from '../core/sub-protocol.ts'
import { type Candidate, Turns } from '../core/turns.ts'
import { Election } from './election.ts'
import { FIRST_PASS, MAX_PASSES, Pass } from './pass.ts'

/** How many leaders past the current one a member holds messages for. */
export const RANKS_AHEAD = 2

export interface Dispersal {
  /** Whether this member's own value can now be retrieved. */
  readonly complete: boolean
  /** Whether this member knows that of n − t members. */
  readonly enoughComplete?: boolean
  propose(value: Uint8Array): void
  advance(): void
}

export interface Trial extends Candidate, Pick<Agreement, 'impatient' | 'nudge'> {
  /** What `output` will be unless the leader fails, as soon as this member has entered and knows it. */
  readonly value: Value | undefined
}

interface Trials {
  /** The sub-protocols that trying a leader takes in a run without faults. */
  readonly protocols: SubProtocol[]
  /** The candidate of one rank. `leader` may be called once the candidate is entered. */
  create(scope: Scope, leader: () => number): Trial
}

export class ElectedAgreement implements Agreement {
  private readonly election: Election
  private readonly turns: Turns
  private readonly candidates: Trial[] = []
  /** All that were begun, since slower members still need the earlier ones. The last is `pass`. */
  private readonly passes: Pass[]
  private pass: Pass
  /** Made when every leader has failed in `pass`. */
  private next: Pass | undefined
  private order: number[] = []
  private expected = 0

  constructor(
    private readonly scope: Scope,
    private readonly dispersal: Dispersal,
    private readonly trials: Trials,
  ) {
    this.election = new Election(scope)
    this.pass = new Pass(scope.context, scope.group, 0)
    this.passes = [this.pass]
    this.turns = new Turns(scope.context, (rank) => this.vote(rank))
    this.prepareRanks()
  }

  get output(): Uint8Array | undefined {
    return this.turns.output
  }

  get impatient(): boolean {
    return this.election.impatient || this.candidates.some(({ impatient }) => impatient)
  }

  get spent(): boolean {
    return this.turns.rank === this.scope.n
  }

  get wantedPass(): number | undefined {
    const regrets = (_: Trial, rank: number): boolean =>
      this.pass.refused(rank) && this.verdict(rank) === true
    return this.next && (this.next.begun || this.candidates.some(regrets)) ? this.next.number : undefined
  }

  propose(value: Uint8Array): void {
    this.dispersal.propose(value)
  }

  nudge(): void {
    for (const part of [this.election, ...this.candidates]) if (part.impatient) part.nudge?.()
  }

  startPass(): void {
    if (this.next === undefined) return
    this.pass = this.next
    this.passes.push(this.pass)
    this.next = undefined
    this.scope.context.verdicts.forget()
    this.turns.rewind()
  }

  /** The old verdicts are cast at once, before a new answer of the predicate can replace one. */
  upgrade(): void {
    for (const rank of this.candidates.keys()) this.vote(rank)
    this.turns.rewind()
  }

  advance(): void {
    const { context, group, n } = this.scope
    this.dispersal.advance()
    this.election.advance(this.dispersal.complete, this.dispersal.enoughComplete)
    this.order = this.election.output ?? this.order
    do this.turns.advance(this.candidates, this.order.length > 0)
    while (this.prepareRanks())

    if (context.replaysFormat1) return
    for (const pass of this.passes) {
      for (const rank of this.candidates.keys()) pass.advance(rank, this.verdict(rank))
    }
    if (this.turns.rank < n || this.next !== undefined || this.pass.number + 1 === MAX_PASSES) return
    this.next = new Pass(context, group, this.pass.number + 1)
    this.next.prepare(n)
  }

  isEarly({ p, theta }: Frame): boolean {
    if (p < 1 || p >= FIRST_PASS + MAX_PASSES || theta >= this.scope.n) return false
    return theta >= this.candidates.length || p > FIRST_PASS + (this.next ?? this.pass).number
  }

  wait(name: Naming): Wait {
    const { rank } = this.turns
    if (this.order.length === 0) return this.election.wait()
    if (rank === this.scope.n)
      return { words: 'the predicate to accept a proposal: every leader failed', members: [] }
    const leader = `leader ${rank + 1}, ${name(this.order[rank])}`
    if (this.candidates[rank].output === undefined) return { words: `the vote on ${leader}, and its value` }
    return { words: `the members' verdicts on the value of ${leader}` }
  }

  /** Runs the present pass's vote on a leader, and gives its bit. */
  private vote(rank: number): boolean | undefined {
    return this.pass.advance(rank, this.verdict(rank))
  }

  /** This member's own, on the value of a leader that it has entered. */
  private verdict(rank: number): boolean | undefined {
    const { value, output } = this.candidates[rank]
    return value && output !== null ? this.scope.context.verdicts.of(value) : undefined
  }

  /** Gives the next ranks their state. Returns whether there are new ones. */
  private prepareRanks(): boolean {
    const { context, group, n } = this.scope
    const before = this.candidates.length
    for (let rank = before; rank < n && rank <= this.turns.reached + RANKS_AHEAD; rank++) {
      this.candidates.push(this.trials.create(new Scope(context, group, rank), () => this.order[rank]))
    }
    this.pass.prepare(this.candidates.length)
    for (; this.expected < n && this.expected <= this.turns.reached; this.expected++) {
      new Scope(context, group, this.expected).expect(this.trials.protocols)
      this.pass.scope(this.expected).expect([ABBA])
    }
    return this.candidates.length > before
  }
}
