/**
 * An agreement that has only what a change of members relies on. n − t proposals lead to a vote, and so does
 * any honest vote. A pass ends with n − t votes. A member takes the decision from t + 1 others, and halts at 2t + 1.
 * The traitors add their proposals, votes and decisions for some members only.
 */
import type { Contest, Part, Topic } from './app.ts'
import type { Epoch } from './epoch.ts'
import type { Peer } from './peer.ts'
import type { World } from './world.ts'

interface State {
  readonly proposed: boolean
  /** The passes in which it has voted, and those in which it has seen every leader fail. */
  readonly voted: number
  readonly failed: number
  readonly decision: string | undefined
  readonly halted: boolean
}

const FRESH: State = { proposed: false, voted: 0, failed: 0, decision: undefined, halted: false }

export class IdealContest implements Contest {
  private readonly proposals: string[] = []
  /** By pass, and for the decision: how many honest members have sent theirs. */
  private readonly votes = [0, 0, 0]
  private deciders = 0
  private value: string | undefined
  private readonly favoured: readonly Peer[]
  /** How many passes fail, and how many there are. */
  private readonly failing: number
  private readonly passes: number

  constructor(
    private readonly world: World,
    private readonly epoch: Epoch,
    { refused }: Topic,
  ) {
    this.favoured = epoch.honest.filter(() => world.random.chance(0.7))
    this.failing = refused === 'never' ? 0 : 1 + world.random.below(2)
    this.passes = this.failing + (refused === 'always' ? 0 : 1)
  }

  join(peer: Peer, saved: unknown): Part {
    return new IdealPart(this, this.favoured.includes(peer) ? this.epoch.faulty.length : 0, saved as State)
  }

  /** What a member could do next, if `help` traitors speak to it. */
  moves({ voted, failed, decision }: State, help: number): ('vote' | 'fail' | 'decide' | 'halt')[] {
    const { n, t } = this.epoch
    const moves: ReturnType<IdealContest['moves']> = []
    const ended = (pass: number): boolean => this.votes[pass] + help >= n - t
    const ripe = voted > 0 || this.votes[0] > 0 || this.proposals.length + help >= n - t
    if (voted === failed && voted < this.passes && ripe) moves.push('vote')
    if (voted > failed && failed < this.failing && ended(failed)) moves.push('fail')
    if (decision !== undefined) {
      if (this.deciders + help > 2 * t) moves.push('halt')
    } else if (this.deciders > t || ended(this.failing)) moves.push('decide')
    return moves
  }

  move(state: State, help: number): State {
    const { random, referee } = this.world
    const moves = this.moves(state, help)
    switch (moves.length > 0 && random.pick(moves)) {
      case 'vote':
        if (state.voted > 0) referee.reached.add('began a pass after every leader had failed')
        return { ...state, voted: state.voted + 1 }
      case 'fail':
        return { ...state, failed: state.failed + 1 }
      case 'decide':
        this.value ??= random.pick(this.proposals)
        return { ...state, decision: this.value }
      case 'halt':
        return { ...state, halted: true }
      default:
        return state
    }
  }

  hear(before: State, after: State, proposal: string | undefined): void {
    if (proposal !== undefined) this.proposals.push(proposal)
    if (after.voted > before.voted) this.votes[before.voted]++
    if (after.decision !== before.decision) this.deciders++
  }
}

class IdealPart implements Part {
  constructor(
    private readonly contest: IdealContest,
    private readonly help: number,
    private state = FRESH,
  ) {}

  get proposed(): boolean {
    return this.state.proposed
  }

  get voting(): boolean {
    return this.state.voted > this.state.failed
  }

  get halted(): boolean {
    return this.state.halted
  }

  get decision(): string | undefined {
    return this.state.decision
  }

  isDue(): boolean {
    return this.contest.moves(this.state, this.help).length > 0
  }

  step(proposal: string | undefined): ReturnType<Part['step']> {
    const { contest, state } = this
    const saved = contest.move(proposal === undefined ? state : { ...state, proposed: true }, this.help)
    this.state = saved
    return { saved, send: () => contest.hear(state, saved, proposal) }
  }
}
