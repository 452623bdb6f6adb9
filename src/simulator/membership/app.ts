/** One member's instances of the app in one epoch, held back and frozen as the engine's gate does it. */
import type { Council } from '../../membership/council.ts'
import { entry } from '../collections.ts'
import type { Epoch } from './epoch.ts'
import { IdealContest } from './ideal.ts'
import type { Peer } from './peer.ts'
import type { Process } from './process.ts'
import { RealContest } from './real.ts'
import { CHANNEL, type World } from './world.ts'

/** An ID that the app proposes at every member that has no decision, each time with another value. */
export interface Topic {
  readonly id: string
  readonly round: number
  /** In this epoch only these members propose it, which may be too few. */
  readonly few?: { readonly epoch: number; readonly peers: readonly Peer[] }
  /** Whether the predicate refuses every value: not at all, until every leader has failed, or always. */
  readonly refused: 'never' | 'at first' | 'always'
}

/** What a member's store holds of one ID. */
export interface Case {
  readonly proposal?: string
  readonly decision?: { readonly value: string; readonly epoch: number; readonly pruned?: boolean }
  readonly part?: {
    readonly epoch: number
    readonly voting: boolean
    readonly halted: boolean
    readonly saved: unknown
  }
}

export interface Step {
  /** From which the part goes on after a crash. */
  readonly saved: unknown
  send(): void
}

/** One member's part in one instance. */
export interface Part {
  readonly proposed: boolean
  readonly voting: boolean
  readonly halted: boolean
  readonly decision: string | undefined
  /** Whether a step would do anything. */
  isDue(called: boolean): boolean
  step(proposal: string | undefined): Step
  tick?(): void
}

/** One ID in one epoch. */
export interface Contest {
  join(peer: Peer, saved: unknown): Part
  /** Gives the traitors their turn. */
  advance?(): void
}

const NO_CASE: Case = {}

export function caseOf({ disk }: Peer, id: string): Case {
  return disk.load<Case>(id) ?? NO_CASE
}

interface Seated {
  readonly id: string
  /** Undefined once it has halted, or if an earlier epoch has decided. */
  part: Part | undefined
  proposal: string | undefined
  frozen?: Step
}

export class App {
  /** By the number of the ID. */
  private readonly seated: Seated[] = []

  constructor(
    private readonly world: World,
    private readonly peer: Peer,
    private readonly process: Process,
    private readonly epoch: Epoch,
  ) {}

  unsettled(): string[] {
    return this.seated.filter(({ part }) => part?.voting).map(({ id }) => id)
  }

  tick(): void {
    for (const { part } of this.seated) part?.tick?.()
  }

  /** The member has inherited. Gives whether `unsettled` may have changed. */
  advance(council: Council): boolean {
    const { peer, world } = this
    let changed = false
    for (let at = 0; at < world.topics.length; at++) {
      const topic = world.topics[at]
      this.seated[at] ??= this.load(topic)
      const seated = this.seated[at]
      const { part } = seated
      if (part === undefined) continue
      if (seated.proposal === undefined) this.call(topic, seated)
      const { voting } = part
      const proposal = !part.proposed && council.gate === 'open' ? seated.proposal : undefined
      if (seated.frozen === undefined) {
        const due = proposal !== undefined || part.isDue(seated.proposal !== undefined)
        if (!due || !world.lets(peer, CHANNEL.topic + at)) continue
        seated.frozen = part.step(proposal)
      }
      if (part.voting && council.gate === 'closed') world.referee.reached.add('froze a vote')
      else this.commit(seated, part, seated.frozen)
      changed ||= part.voting !== voting || seated.part === undefined
    }
    return changed
  }

  private load(topic: Topic): Seated {
    const { epoch, peer, world } = this
    const { id } = topic
    const { proposal, decision, part } = caseOf(peer, id)
    const own = part?.epoch === epoch.number ? part : undefined
    if (own?.halted || (decision !== undefined && decision.epoch < epoch.number)) {
      return { id, proposal, part: undefined }
    }
    if (proposal !== undefined && own === undefined) world.referee.reached.add('carried a proposal over')
    const Kind = world.plan.real ? RealContest : IdealContest
    const contest = entry(epoch.contests, id, () => new Kind(world, epoch, topic))
    return { id, proposal, part: contest.join(peer, own?.saved) }
  }

  private call({ id, round, few }: Topic, seated: Seated): void {
    const { epoch, peer, world } = this
    world.busy ||= world.round < round
    if (world.round < round || (few?.epoch === epoch.number && !few.peers.includes(peer))) return
    seated.proposal = `${peer.number} in ${epoch.number}`
    peer.disk.save(id, { ...caseOf(peer, id), proposal: seated.proposal } satisfies Case)
  }

  private commit(seated: Seated, { voting, halted, decision: value }: Part, step: Step): void {
    const { epoch, peer, world } = this
    const { id, proposal } = seated
    const decision = value === undefined ? undefined : { value, epoch: epoch.number }
    const part = { epoch: epoch.number, voting, halted, saved: step.saved }
    peer.disk.save(id, { proposal, decision, part } satisfies Case)
    seated.frozen = undefined
    if (halted) seated.part = undefined
    this.process.afterWrite(() => {
      world.referee.stepped(peer, epoch, id, voting, value)
      step.send()
    })
  }
}
