/** Watches the honest members of one run, and ends the run at the first promise that is broken. */
import { ABBA } from '../../protocols/abba/abba.ts'
import { ABBBA } from '../../protocols/abbba/abbba.ts'
import { COIN } from '../../protocols/coin/coin.ts'
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Frame, Outgoing, Span } from '../../protocols/core/frame.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { Instance, Step } from '../../protocols/instance.ts'
import { RELAXED_RETRIEVAL } from '../../protocols/relaxed/retrieval.ts'
import { Lemmas } from './lemmas.ts'
import { type Packet, read } from './opponent.ts'
import type { Stage } from './stage.ts'

/** Each round unites the estimates, or decides, with chance 1/2. So 64 is reached once in about 2^55. */
export const STALL_ROUND = 64

/** docs/simulator.md says what each means. */
export type ViolationKind =
  'disagreement' | 'invalid' | 'stall' | 'accusation' | 'contradiction' | 'lemma' | 'exception'

export class Breach extends Error {
  constructor(
    readonly kind: ViolationKind,
    detail: string,
  ) {
    super(detail)
  }
}

/** A moment in a member's run: a frame that it sent, or a change of its state. */
export interface Mark {
  readonly member: number
  readonly time: number
  readonly what: Frame | 'decided' | 'halted' | 'corrupted' | 'restarted'
}

export class Referee {
  decision: Uint8Array | undefined
  readonly marks: Mark[] = []
  /** The coins that an honest member asked for. */
  readonly coins = new Set<string>()
  /** How often faulty members were reported, by sub-protocol and kind. */
  readonly faults = new Map<string, number>()
  /** The highest round of binary agreement in a sound set. */
  round = 0
  /** The highest pass over the leaders that an honest member began. */
  pass = 0
  /** How often a member asked another to resend. */
  resends = 0

  private readonly lemmas: Lemmas
  /** By member, its numbered messages. */
  private readonly said: Outgoing[][]
  private readonly deciders = new Set<number>()

  constructor(private readonly stage: Stage) {
    this.lemmas = new Lemmas(stage)
    this.said = stage.members.map(() => [])
  }

  /** Whether an honest member has entered a leader, or decided. */
  get underWay(): boolean {
    const { protocol } = this.stage.settings
    const entry = { hash: ABBBA, relaxed: RELAXED_RETRIEVAL, recursive: undefined }[protocol]
    const isFar = (what: Mark['what']): boolean =>
      typeof what === 'string' ? what === 'decided' : what.protocol === entry
    return this.marks.some(({ member, what }) => isFar(what) && !this.stage.faulty.has(member))
  }

  mark(member: number, what: Mark['what'], time: number): void {
    this.marks.push({ member, time, what })
  }

  /** A step whose record is on disk. `packets` are its sends, as their receivers will read them. */
  stepped(member: number, step: Step, packets: (Packet | undefined)[], time: number): void {
    for (const fault of step.faults) this.reported(fault)
    for (const [index, outgoing] of step.sends.entries()) {
      const packet = packets[index]
      if (outgoing.protocol.numbered) this.numbered(member, outgoing, step)
      if (packet !== undefined) this.sent(packet, outgoing.to, time)
    }
    const flaw = step.checks.length > 0 ? this.lemmas.judges(member) : undefined
    if (flaw !== undefined) throw new Breach('lemma', flaw)
    if (step.decision !== undefined) this.decided(member, step.decision, time)
  }

  reported({ member, kind, protocol }: Fault): void {
    const fault = `${kind} ${protocol}`
    if (!this.stage.faulty.has(member)) {
      throw new Breach('accusation', `honest member ${member} was reported: ${fault} message`)
    }
    this.faults.set(fault, (this.faults.get(fault) ?? 0) + 1)
  }

  rested(member: number, { sends, routes, faults, checks, decision }: Step): void {
    if (sends.length + routes.length + faults.length + checks.length === 0 && decision === undefined) return
    throw new Breach('stall', `member ${member} left a rule unfired: a step without events had an effect`)
  }

  halted(member: number, time: number): void {
    this.mark(member, 'halted', time)
    if (this.deciders.size > this.stage.committee.t) return
    throw new Breach('lemma', `member ${member} halted when only ${this.deciders.size} honest had decided`)
  }

  replayed(member: number, { sent, decision }: Instance): void {
    const said = this.said[member]
    for (let index = 0; index < Math.max(said.length, sent.length); index++) {
      if (said[index] && sent[index] && isSame(said[index], sent[index])) continue
      throw new Breach('contradiction', `member ${member} has another message ${index + 1} after its restart`)
    }
    const kept = decision !== undefined && this.decision !== undefined && equalBytes(decision, this.decision)
    if (this.deciders.has(member) ? kept : decision === undefined) return
    throw new Breach('contradiction', `member ${member} has another decision after its restart`)
  }

  private numbered(member: number, outgoing: Outgoing, { record }: Step): void {
    if (record.length === 0) throw new Breach('contradiction', `member ${member} spoke without a record`)
    if (this.said[member].push(outgoing) === outgoing.number) return
    throw new Breach('contradiction', `member ${member} used number ${outgoing.number} out of turn`)
  }

  private sent(packet: Packet, to: Span, time: number): void {
    const { from, frame } = packet
    this.mark(from, frame, time)
    const flaw = this.lemmas.hear(packet, to)
    if (flaw !== undefined) throw new Breach('lemma', flaw)

    const share = read(frame, COIN)
    if (share !== undefined) this.coins.add(`${frame.p} ${frame.theta} ${share.round}`)
    const round = read(frame, ABBA)?.round ?? 0
    if (round > this.round && this.stage.isSound(this.stage.group(frame.p))) this.round = round
    if (this.round < STALL_ROUND) return
    throw new Breach('stall', `binary agreement in S_${frame.p} is undecided after ${STALL_ROUND} rounds`)
  }

  private decided(member: number, value: Uint8Array, time: number): void {
    const { stage } = this
    this.mark(member, 'decided', time)
    if (!stage.predicates.wasAccepted(value) || value.length > stage.maxValueSize) {
      throw new Breach(
        'invalid',
        `member ${member} decided a value that is too large, or that no honest member accepted`,
      )
    }
    if (this.decision !== undefined && !equalBytes(value, this.decision)) {
      const [first] = this.deciders
      throw new Breach('disagreement', `members ${first} and ${member} decided different values`)
    }
    const isForeign = (): boolean => !stage.proposals.some((proposal) => equalBytes(proposal, value))
    if (this.decision === undefined && stage.settings.faulty === 0 && isForeign()) {
      throw new Breach('invalid', `member ${member} decided a value that nobody proposed`)
    }
    this.decision = value
    this.deciders.add(member)
  }
}

function isSame(a: Outgoing, b: Outgoing): boolean {
  const sameRoute = a.protocol === b.protocol && a.p === b.p && a.theta === b.theta
  return sameRoute && a.to.first === b.to.first && a.to.n === b.to.n && equalBytes(a.body, b.body)
}
