/**
 * One member around its instance, doing what the libp2p service does: it runs the predicate, writes
 * before it sends, answers fetches, asks again for what came too early, and drops a halted instance.
 *
 * No timer repeats for ever, so a run that cannot finish falls quiet and is reported as a stall.
 */
import type { Outgoing } from '../../protocols/core/frame.ts'
import type { Check } from '../../protocols/core/verdicts.ts'
import { answerFetch, haltedNotice, isFetchRequest } from '../../protocols/halting/fetch.ts'
import { Instance, type InstanceEvent, type Step } from '../../protocols/instance.ts'
import { encodeRecord, replay } from '../engine/record.ts'
import type { Arrival, Network, Seat } from './network.ts'
import type { Packet } from './opponent.ts'
import type { Referee } from './referee.ts'
import type { Stage } from './stage.ts'

/** After this many nudges, or requests for early frames, the rest wait for a quiet network. */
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

  constructor(
    readonly self: number,
    readonly copy: number,
    private readonly stage: Stage,
    private readonly network: Network,
    private readonly referee: Referee,
  ) {
    this.instance = new Instance(stage.members[self], stage.id)
  }

  get honest(): boolean {
    return !this.stage.faulty.has(this.self)
  }

  propose(value: Uint8Array): void {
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
        if (arrival.type === 'resend') this.resend(arrival.from, arrival.received)
        else if (arrival.type === 'frame' && isFetchRequest(arrival.frame)) this.answer(arrival)
        else events.push(arrival)
        if (arrival.type === 'nudge') this.awaitsNudge = false
      }
      if (this.instance !== undefined && events.length > 0) this.step(this.instance, events)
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
    if (this.down) this.restart()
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
    const step = instance.step(events)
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
    this.setTimer()
  }

  private write(step: Step): void {
    if (step.record.length > 0 && this.fuse > 0) {
      this.act()
      this.journal.push(encodeRecord(step))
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

  /** Faulty members hold every value to be valid. */
  private check(checks: Check[]): void {
    for (const { check, value } of checks) {
      const valid = !this.honest || this.stage.isValid(value)
      this.network.post(this, this.network.schedule.pause(), { type: 'verdict', check, valid })
    }
  }

  private answer({ from, frame }: Packet): void {
    if (this.decision === undefined || !this.stage.settings.halting) return
    this.reply(from, answerFetch(from, frame, this.decision, this.stage.members[this.self].hash))
  }

  private resend(to: number, received: Uint8Array): void {
    if (this.instance === undefined) this.reply(to, haltedNotice(to))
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

  private setTimer(): void {
    const { schedule } = this.network
    if (this.awaitsNudge || this.nudges >= EAGER_TRIES || !this.fetches()) return
    if (schedule.patience !== undefined) this.nudge(schedule.patience())
  }

  private nudge(delay: number): void {
    this.nudges++
    this.awaitsNudge = true
    this.network.post(this, delay, { type: 'nudge' })
  }

  /** Starts again from what is on disk, under an application that now proposes something else. */
  private restart(): void {
    const { stage, network, self } = this
    this.down = false
    this.ahead.clear()
    this.awaitsNudge = false
    this.referee.mark(self, 'restarted', network.now)
    if (this.instance !== undefined) {
      this.instance = replay(stage.members[self], stage.id, this.journal)
      if (this.honest) this.referee.replayed(self, this.instance)
      this.check(this.instance.unansweredChecks())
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
