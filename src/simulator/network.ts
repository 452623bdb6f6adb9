/** The simulated links. Every message is encoded as on a real stream and read back, once per broadcast. */
import { encodingLength } from 'uint8-varint'
import { frameHead, MAX_NUMBER, type Outgoing, readFrame } from '../../protocols/core/frame.ts'
import type { InstanceEvent } from '../../protocols/instance.ts'
import { PLANS } from './adversaries/index.ts'
import { Agenda } from './agenda.ts'
import { entry } from './collections.ts'
import type { Address, Adversary, Packet, Schedule, Wire } from './opponent.ts'
import type { Referee } from './referee.ts'
import { TIMINGS } from './schedules/index.ts'
import type { Stage } from './stage.ts'

export type Arrival =
  | InstanceEvent
  /** `from` holds these of the receiver's messages, and asks for the rest. */
  | { readonly type: 'resend'; readonly from: number; readonly received: Uint8Array }

/** One running copy of a member. Only a faulty member can have none, or two. */
export interface Seat {
  readonly self: number
  readonly copy: number
  take(arrivals: Arrival[]): void
}

export interface Traffic {
  messages: number
  bytes: number
}

export class Network implements Wire {
  now = 0
  /** By member. */
  readonly seats: Seat[][]
  /** What honest members sent, by sub-protocol. */
  readonly traffic = new Map<string, Traffic>()
  readonly adversary: Adversary
  readonly schedule: Schedule

  private readonly agenda = new Agenda<Seat, Arrival>()
  /** Forgeries count down from the top, clear of the numbers that the state machines use. */
  private readonly forgeries: number[]

  constructor(
    private readonly stage: Stage,
    private readonly referee: Referee,
  ) {
    const { faulty, adversary, schedule } = stage.settings
    this.seats = stage.members.map(() => [])
    this.forgeries = stage.members.map(() => MAX_NUMBER)
    this.adversary = faulty > 0 ? PLANS[adversary](stage, this) : {}
    this.schedule = TIMINGS[schedule](stage, this)
  }

  /** Hands over the next batch. Returns false if nothing is in flight or held back. */
  advance(): boolean {
    const batch = this.agenda.next()
    if (batch === undefined) return this.schedule.release?.() ?? false
    this.now = batch.time
    batch.receiver.take(batch.items)
    return true
  }

  post(seat: Seat, delay: number, arrival: Arrival): void {
    const time = this.now + delay
    this.agenda.add(this.schedule.notices?.(seat.self, time) ?? time, seat, arrival)
  }

  /** Undefined if no receiver would accept the bytes. */
  pack(from: number, outgoing: Outgoing, resent = false): Packet | undefined {
    const head = frameHead(this.stage.id, outgoing, resent)
    const bytes = new Uint8Array(head.length + outgoing.body.length)
    bytes.set(head)
    bytes.set(outgoing.body, head.length)
    const frame = readFrame(outgoing.protocol, bytes, this.stage.maxValueSize)
    if (typeof frame === 'object') return { type: 'frame', from, frame }
    this.referee.reported({ member: from, kind: frame, protocol: outgoing.protocol.name })
  }

  send(packet: Packet, to: number, copy: number): void {
    const { faulty } = this.stage
    const { from, frame } = packet
    if (!faulty.has(from)) {
      const traffic = entry(this.traffic, frame.protocol.name, () => ({ messages: 0, bytes: 0 }))
      traffic.messages++
      traffic.bytes += encodingLength(frame.bytes.length) + frame.bytes.length
      this.carry(packet, to)
    } else if (faulty.has(to)) {
      // Faulty members are frank with each other, copy to copy.
      const seat = this.seats[to][copy]
      if (seat !== undefined) this.post(seat, this.schedule.delay(from, to, frame.bytes.length), packet)
    } else {
      const message = this.adversary.tamper ? this.adversary.tamper(packet, to, copy) : frame.message
      if (message === frame.message) this.carry(packet, to)
      else if (message) this.forge(from, [to], frame, message)
    }
  }

  forge<Message>(from: number, to: readonly number[], at: Address<Message>, message: Partial<Message>): void {
    if (!this.stage.faulty.has(from)) throw new Error(`The opponent spoke for honest member ${from}`)
    if (to.length === 0) return
    const { protocol, p, theta } = at
    const number = protocol.numbered ? this.forgeries[from]-- : 0
    const body = protocol.codec.encode(message)
    const packet = this.pack(from, { protocol, p, theta, to: this.stage.committee, number, body })
    if (packet !== undefined) for (const member of to) if (member !== from) this.carry(packet, member)
  }

  deliver(packet: Packet, to: number): void {
    const { from, frame } = packet
    for (const seat of this.seats[to]) {
      if (this.stage.faulty.has(to) && this.adversary.hears?.(seat.copy, from) === false) continue
      this.post(seat, this.schedule.delay(from, to, frame.bytes.length), packet)
    }
  }

  corrupt(member: number): void {
    this.stage.setFaulty(member, true)
    this.referee.mark(member, 'corrupted', this.now)
    this.agenda.remove((_, arrival) => 'from' in arrival && arrival.from === member)
  }

  /** A member's process dies: all on its way to it is lost, and some of what it had sent. */
  cut(member: number): void {
    const isItsOwn = (arrival: Arrival): boolean => 'from' in arrival && arrival.from === member
    this.agenda.remove(
      (seat, arrival) => seat.self === member || (isItsOwn(arrival) && this.stage.random.chance()),
    )
  }

  private carry(packet: Packet, to: number): void {
    const { from, frame } = packet
    if (!this.schedule.intercept?.(packet, to)) this.deliver(packet, to)
    for (let more = this.schedule.duplicates?.() ?? 0; more > 0; more--) {
      const { protocol, p, theta, number, message } = frame
      const body = protocol.codec.encode(message as object)
      const again = this.pack(from, { protocol, p, theta, to: this.stage.committee, number, body }, true)
      if (again !== undefined) this.deliver(again, to)
    }
  }
}
