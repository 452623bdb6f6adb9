/**
 * One member around its instance, doing what the libp2p service does: it runs the predicate, writes
 * before it sends, answers fetches, asks again for what came too early, and drops a halted instance.
 *
 * No timer repeats for ever, so a run that cannot finish falls quiet and is reported as a stall.
 */
import { concat } from 'uint8arrays/concat'
import type { Outgoing } from '../../protocols/core/frame.ts'
import type { Check } from '../../protocols/core/verdicts.ts'
import { answerFetch, haltedNotice, isFetchRequest } from '../../protocols/halting/fetch.ts'
import { Instance, type InstanceEvent, type Step } from '../../protocols/instance.ts'
import { encodeRecord, replay } from '../engine/record.ts'
import type { Arrival, Network, Seat } from './network.ts'
import type { Packet } from './opponent.ts'
import type { Referee } from './referee.ts'
import type { Stage } from './stage.ts'

/** After this many nudges, passes, repeated checks or requests for early frames, the rest wait for a quiet network. */
const EAGER_TRIES = 3

/** Unwinds a step at the point where its process dies. */
class Killed extends Error {}

export class Driver implements Seat {
  /** Undefined once it has halted. */
  instance: Instance | undefined
  decision: Uint8Array | undefined

  /** Kept only by a member that is going to restart. */
  private readonly journal: Uint8Array[] = []
  /** The writes and sends left until then. */
  private fuse = 0
  /** The senders of frames that were too far ahead. */
  private readonly ahead = new Set<number>()
  /** Only a step that took something can have moved the window, so asking again cannot loop. */
  private moved = false
  private requests = 0
  private nudges = 0
  private awaitsNudge = false
  private down = false
  /** The era of the predicates in which it last asked about all its doubts. */
  private era = 0
  private rechecks = 0
  /** The timers that are running, and how many were set for an impatient instance or a pass. */
  private readonly prompts = new Set<'nudge' | 'pass'>()
  private prompted = 0
  /** While it runs the rules of format 1: the steps left until its upgrade, and what upgraded members sent. */
  private old: { steps: number; held: Arrival[] } | undefined

  constructor(
    readonly self: number,
    readonly copy: number,
    private readonly stage: Stage,
    private readonly network: Network,
    private readonly referee: Referee,
  ) {
    const { upgrade } = stage.settings
    this.instance = new Instance(stage.members[self], stage.id, upgrade ? 1 : 2)
    if (upgrade)
      this.old = { steps: stage.random.below(stage.random.pick([10, 40, 30 * stage.committee.n])), held: [] }
  }

  get honest(): boolean {
    return !this.stage.faulty.has(this.self)
  }

  propose(value: Uint8Array): void {
    if (this.honest) this.stage.predicates.accept(value)
    this.network.post(this, this.network.schedule.pause(), { type: 'proposal', value })
  }

  restartAt(action: number): void {
    this.fuse = action
  }

  take(arrivals: Arrival[]): void {
    if (this.down) return
    try {
      const events: InstanceEvent[] = []
      for (const arrival of arrivals) {
        if (this.isFromNewRelease(arrival)) this.old?.held.push(arrival)
        else if (arrival.type === 'resend') this.resend(arrival.from, arrival.received)
        else if (arrival.type === 'frame' && isFetchRequest(arrival.frame)) this.answer(arrival)
        else events.push(arrival)
        if (arrival.type === 'nudge') this.awaitsNudge = false
        if (arrival.type === 'nudge' || arrival.type === 'pass') this.prompts.delete(arrival.type)
      }
      if (this.instance !== undefined && events.length > 0) this.step(this.instance, events)
      if (this.old !== undefined && this.old.steps-- === 0) this.upgrade()
    } catch (error) {
      if (!(error instanceof Killed)) throw error
      this.network.cut(this.self)
      // Half of the time it stays down until the others have gone as far as they can without it.
      this.down = true
      if (this.stage.random.chance()) this.restart()
    }
  }

  /** The network is quiet. Returns whether this member had anything left to try. n nudges reach every attester. */
  wake(): boolean {
    const { instance, stage } = this
    if (this.down) this.restart()
    else if (this.old !== undefined) this.upgrade()
    else if (this.era < stage.predicates.era) {
      this.era = stage.predicates.era
      this.check(instance?.doubts() ?? [])
    } else if (instance?.impatient) this.prompt('nudge', 0)
    else if (instance?.wantedPass !== undefined) this.prompt('pass', 0)
    else if (this.moved && this.ahead.size > 0) this.askForEarlyFrames()
    else if (this.fetches() && this.nudges <= EAGER_TRIES + this.stage.committee.n) this.nudge(0)
    else return false
    return true
  }

  /** Rules are standing conditions, so a step without events must find nothing to do. */
  private probe(): void {
    if (this.honest && this.instance !== undefined) this.referee.rested(this.self, this.instance.step([]))
  }

  private step(instance: Instance, events: InstanceEvent[]): void {
    const { network, referee, self, honest } = this
    const { wantedPass = 0 } = instance
    const step = instance.step(events)
    if (honest && step.record.some(({ type }) => type === 'pass')) {
      referee.pass = Math.max(referee.pass, wantedPass)
      this.stage.predicates.passBegun(wantedPass)
    }
    this.write(step)
    const packets = step.sends.map((outgoing) => network.pack(self, outgoing))
    if (honest) referee.stepped(self, step, packets, network.now)
    if (this.stage.random.chance(0.25)) this.probe()
    if (honest && instance.halted && this.stage.settings.halting) {
      this.instance = undefined
      referee.halted(self, network.now)
    }

    for (const [index, packet] of packets.entries()) {
      if (packet === undefined) continue
      if (this.honest) network.schedule.overhear?.(packet)
      if (this.honest) network.adversary.overhear?.(packet, step.sends[index].to.first)
      const { first, n } = step.sends[index].to
      for (let to = first; to < first + n; to++) if (to !== self) this.send(packet, to)
    }
    this.check(step.checks)

    for (const sender of step.early) this.ahead.add(sender)
    this.moved ||= step.record.length > 0
    if (this.moved && this.ahead.size > 0 && this.requests < EAGER_TRIES) this.askForEarlyFrames()
    this.setTimers(instance)
  }

  private write(step: Step): void {
    if (step.record.length > 0 && this.fuse > 0) {
      this.act()
      this.journal.push(concat(encodeRecord(step)))
    }
    this.decision ??= step.decision
  }

  private send(packet: Packet | undefined, to: number): void {
    this.act()
    if (packet !== undefined) this.network.send(packet, to, this.copy)
  }

  private act(): void {
    if (this.fuse > 0 && --this.fuse === 0) throw new Killed()
  }

  /** Faulty members hold every value to be valid. A few refusals are asked about again without a quiet network. */
  private check(checks: Check[]): void {
    const { network, stage } = this
    for (const { check, value } of checks) {
      let delay = network.schedule.pause()
      for (;;) {
        const valid = !this.honest || stage.predicates.judge(this.self, value, network.now + delay)
        if (valid !== undefined) network.post(this, delay, { type: 'verdict', check, valid })
        if (valid || stage.predicates.settled || this.rechecks++ >= EAGER_TRIES) break
        delay += 8 * stage.random.fraction()
      }
    }
  }

  private answer({ from, frame }: Packet): void {
    if (this.decision === undefined || !this.stage.settings.halting) return
    this.reply(from, answerFetch(from, frame, this.decision, this.stage.members[this.self].hash))
  }

  private resend(to: number, received: Uint8Array): void {
    if (this.instance === undefined)
      this.reply(to, haltedNotice(to, this.decision && this.stage.members[this.self].hash(this.decision)))
    else for (const outgoing of this.instance.missingAt(to, received)) this.reply(to, outgoing)
  }

  private reply(to: number, outgoing: Outgoing): void {
    this.send(this.network.pack(this.self, outgoing, outgoing.protocol.numbered), to)
  }

  private askForEarlyFrames(): void {
    for (const sender of this.ahead) this.askAgain(sender)
    this.ahead.clear()
    this.moved = false
    this.requests++
  }

  private askAgain(member: number): void {
    const { network, self, instance } = this
    if (instance === undefined || !this.honest || this.stage.faulty.has(member)) return
    const received = instance.receivedFrom(member)
    const delay = network.schedule.delay(self, member, received.length)
    network.post(network.seats[member][0], delay, { type: 'resend', from: self, received })
    this.referee.resends++
  }

  private fetches(): boolean {
    return this.stage.settings.halting && this.instance?.behind === true && this.honest
  }

  private setTimers({ impatient, wantedPass }: Instance): void {
    const { schedule } = this.network
    if (schedule.patience === undefined) return
    if (this.prompted < EAGER_TRIES && impatient) this.prompt('nudge', schedule.patience())
    if (this.prompted < EAGER_TRIES && wantedPass !== undefined) this.prompt('pass', schedule.patience())
    if (!this.awaitsNudge && this.nudges < EAGER_TRIES && this.fetches()) this.nudge(schedule.patience())
  }

  private prompt(type: 'nudge' | 'pass', delay: number): void {
    if (this.prompts.has(type)) return
    this.prompts.add(type)
    this.prompted++
    this.network.post(this, delay, { type })
  }

  private nudge(delay: number): void {
    this.nudges++
    this.awaitsNudge = true
    this.network.post(this, delay, { type: 'nudge' })
  }

  /** The two releases do not talk, so such frames wait for this member's upgrade. */
  private isFromNewRelease(arrival: Arrival): boolean {
    if (this.old === undefined || !('from' in arrival)) return false
    return (this.network.seats[arrival.from] as Driver[]).some(({ old }) => old === undefined)
  }

  private upgrade(): void {
    const held = this.old?.held ?? []
    this.old = undefined
    this.instance?.replayed()
    if (this.instance !== undefined) this.step(this.instance, [])
    for (const arrival of held) this.network.post(this, this.network.schedule.pause(), arrival)
  }

  /** Starts again from what is on disk, under an application that now proposes something else. */
  private restart(): void {
    const { stage, network, self } = this
    this.down = false
    this.ahead.clear()
    this.awaitsNudge = false
    this.prompts.clear()
    this.referee.mark(self, 'restarted', network.now)
    if (this.instance !== undefined) {
      this.instance = replay(stage.members[self], stage.id, this.journal)
      if (this.honest) this.referee.replayed(self, this.instance)
      this.check(this.instance.doubts())
      const other = stage.validValue(self)
      stage.proposals.push(other)
      this.propose(other)
    }
    // On a new connection each end asks for what it lacks.
    for (const member of stage.honest) {
      if (member === self) continue
      this.askAgain(member)
      ;(network.seats[member][0] as Driver).askAgain(self)
    }
  }
}
