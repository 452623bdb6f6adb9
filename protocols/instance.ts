/**
 * One member's part in one agreement, as a deterministic state machine: events go in and a step comes
 * out. The libp2p service, the simulator and journal replay all drive this class.
 *
 * What must be on disk: before any of a step's `sends` leaves, that step's `record` and all before
 * it, and its `decision` if it has one. Stepping a new instance through those records, one step each,
 * gives the same numbered messages in the same order.
 */
import { CATALOGUE } from './catalogue.ts'
import type { Agreement, Naming, Wait } from './core/agreement.ts'
import { type Frame, type Outgoing, WHOLE } from './core/frame.ts'
import { committeeGroup } from './core/group.ts'
import type { Output } from './core/router.ts'
import { Context, type Member, Scope } from './core/scope.ts'
import type { Refusal } from './core/sub-protocol.ts'
import { Tally } from './core/tally.ts'
import type { Check } from './core/verdicts.ts'
import { Halting } from './halting/halting.ts'

export type InstanceEvent =
  /** This member's proposal, of which the predicate holds. Only the first counts. */
  | { readonly type: 'proposal'; readonly value: Uint8Array }
  | { readonly type: 'frame'; readonly from: number; readonly frame: Frame }
  | { readonly type: 'verdict'; readonly check: number; readonly valid: boolean }
  /** A moment has passed since the instance was seen to be `behind` or `impatient`. */
  | { readonly type: 'nudge' }
  /** A pause has passed since it was seen to have a `wantedPass`. */
  | { readonly type: 'pass' }
  /** The steps before this one were of a journal of format 1. */
  | { readonly type: 'upgrade' }

export interface Step extends Output {
  /** The events that changed the state. */
  readonly record: InstanceEvent[]
  readonly checks: Check[]
  /** The senders of frames that were too far ahead. They must be asked for those again. */
  readonly early: number[]
  /** Set in the one step that decides. */
  readonly decision: Uint8Array | undefined
}

/** Whether these words of `wait` mean that this member or an honest other has decided. */
export function meansDecided(words: string): boolean {
  return /^the decision,|members to decide$/.test(words)
}

export class Instance {
  proposed = false

  private readonly context: Context
  private readonly scope: Scope
  private readonly agreement: Agreement
  private readonly halting: Halting

  private upgradeDue = false

  /** `format` is that of the first record, if a journal is to be replayed. */
  constructor(member: Member, id: string, format: 1 | 2 = 2) {
    const committee = committeeGroup(member.protocol, member.n)
    this.context = new Context(member, id)
    this.context.replaysFormat1 = format === 1
    this.scope = new Scope(this.context, committee, WHOLE)
    this.agreement = CATALOGUE[member.protocol].create(this.context, committee)
    this.halting = new Halting(this.scope)
  }

  get decision(): Uint8Array | undefined {
    return this.halting.decision
  }

  /** SHA-256 of the decision. */
  get digest(): Uint8Array | undefined {
    return this.halting.digest
  }

  /** SHA-256 of a decision whose value the others have pruned. The instance has then halted without one. */
  get missed(): Uint8Array | undefined {
    return this.halting.missed
  }

  /** The members known to have decided, less the dissenters. */
  get deciders(): Tally {
    const { deciders, dissenters } = this.halting
    const agreeing = new Tally()
    for (let member = 0; member < this.scope.n; member++) {
      if (deciders.has(member) && !dissenters.includes(member)) agreeing.add(member)
    }
    return agreeing
  }

  /** The members that say they have decided something else. */
  get dissenters(): number[] {
    return this.halting.dissenters
  }

  /** Once it has halted, the driver keeps the decision and drops the instance. */
  get halted(): boolean {
    return this.halting.halted
  }

  /** Whether a vote of this member's could count towards a decision. None comes about without n − t such members. */
  get voting(): boolean {
    return this.context.voted && !this.agreement.spent
  }

  /** Whether others have decided and this member has not. */
  get behind(): boolean {
    return this.decision === undefined && this.halting.fetch.possible
  }

  /** Whether it has taken a short cut that has not led anywhere yet. */
  get impatient(): boolean {
    return this.agreement.impatient ?? false
  }

  /** Whether a check has had no answer. Others may need that verdict, even if this member has decided. */
  get awaitsVerdict(): boolean {
    return this.context.verdicts.pending
  }

  /** The number of a further pass over the leaders, while there is a reason for one. */
  get wantedPass(): number | undefined {
    return this.agreement.wantedPass
  }

  /** Every numbered message so far, in order. */
  get sent(): readonly Outgoing[] {
    return this.context.router.sent
  }

  /** Takes in all the events, and then fires every rule that holds. */
  step(events: readonly InstanceEvent[]): Step {
    const { router, verdicts } = this.context
    const record: InstanceEvent[] = []
    const early: number[] = []
    for (const event of this.upgradeDue ? [{ type: 'upgrade' } as const, ...events] : events) {
      const refusal = this.take(event)
      if (refusal === undefined) record.push(event)
      else if (event.type !== 'frame' || refusal === 'needless' || refusal === 'surplus') continue
      else if (refusal === 'early') early.push(event.from)
      else {
        router.output.faults.push({ member: event.from, kind: refusal, protocol: event.frame.protocol.name })
      }
    }

    const undecided = this.decision === undefined
    const { sends, routes, faults } = router.settle(() => {
      this.agreement.advance()
      this.halting.advance(this.agreement.output)
    })
    const decision = undecided ? this.decision : undefined
    return { record, sends, routes, faults, early, checks: verdicts.takeRequests(), decision }
  }

  /** The journal has been replayed. If it ended in format 1, the next step changes to the present rules. */
  replayed(): void {
    this.upgradeDue = this.context.replaysFormat1
  }

  /** The checks that have no verdict, or a false one. A driver asks again from time to time. */
  doubts(): Check[] {
    return this.context.verdicts.doubts()
  }

  /** The numbers of the messages taken from `member`, as a bitmap for its `missingAt`. */
  receivedFrom(member: number): Uint8Array {
    return this.context.router.receivedFrom(member)
  }

  missingAt(member: number, received: Uint8Array): Outgoing[] {
    return this.context.router.missingAt(member, received)
  }

  /** Notes that `member` says it has proposed. This changes `wait` and nothing else. */
  noteProposer(member: number): void {
    this.context.proposers.add(member)
  }

  wait(name: Naming): Wait {
    const { n, t } = this.scope
    const { proposers } = this.context
    if (this.decision !== undefined) {
      return {
        words: `${this.halting.agreeing} of ${2 * t + 1} members to decide`,
        members: this.deciders.lacking(n),
      }
    }
    if (this.behind) {
      const { deciders } = this
      const members = Array.from({ length: n }, (_, member) => member).filter((member) =>
        deciders.has(member),
      )
      return { words: 'the decision, from the members that have it', members }
    }
    if (proposers.size < n - t)
      return { words: `${proposers.size} of ${n - t} proposals`, members: proposers.lacking(n) }
    return this.awaitsVerdict
      ? { words: 'the predicate, which has not answered', members: [] }
      : this.agreement.wait(name)
  }

  private take(event: InstanceEvent): Refusal | undefined {
    const { router, verdicts, member } = this.context
    switch (event.type) {
      case 'frame':
        return router.deliver(
          event.from,
          event.frame,
          this.agreement.isEarly?.(event.frame) ? 'early' : 'misplaced',
        )
      case 'verdict':
        return verdicts.answer(event.check, event.valid) ? undefined : 'needless'
      case 'nudge':
        this.halting.fetch.nudge()
        if (!this.impatient) return 'needless'
        this.agreement.nudge?.()
        return undefined
      case 'pass':
        if (this.wantedPass === undefined) return 'needless'
        this.agreement.startPass?.()
        return undefined
      case 'upgrade':
        this.context.replaysFormat1 = this.upgradeDue = false
        this.agreement.upgrade?.()
        return undefined
      case 'proposal':
        if (this.proposed) return 'needless'
        this.proposed = true
        this.noteProposer(member.self)
        verdicts.trust(event.value)
        this.agreement.propose(event.value)
    }
  }
}
