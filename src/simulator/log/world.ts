/** The time, the links and the members of one run of the log. */
import { NO_HASH } from '../../log/fields.ts'
import { type LaneMessage, type LogMessage, type RangeMessage, type Terms, termsOf } from '../../log/ports.ts'
import { Agenda } from '../agenda.ts'
import type { Random } from '../random.ts'
import { FAST_HASHES } from './fakes.ts'
import type { Plan } from './plan.ts'
import { Referee } from './referee.ts'

const MAX_VALUE_SIZE = 64

/** Times are multiples of this, so that some events share a turn. */
const GRAIN = 0.25

export type Message =
  | { readonly stream: 0; readonly body: LogMessage }
  | { readonly stream: 1; readonly body: LaneMessage }
  | { readonly stream: 2; readonly body: RangeMessage }

export interface Party {
  readonly self: number
  /** Counts its crashes and starts. It is even while the member runs. */
  readonly life: number
  receive(from: number, message: Message): void
  /** To a question of a transfer. */
  answer(from: number, question: Uint8Array): Uint8Array | undefined
  /** All that came at one moment has been taken in. */
  turn(): void
}

export class World {
  now = 0
  readonly referee: Referee
  readonly parties: Party[] = []

  private readonly agenda = new Agenda<Party, () => void>()
  /** By sender, receiver and stream: when its last message arrives. */
  private readonly arrivals: number[] = []

  constructor(
    readonly plan: Plan,
    readonly random: Random,
  ) {
    this.referee = new Referee(plan.honest)
  }

  termsOf(self: number): Terms {
    const { protocol, n, bounds } = this.plan
    const { hash, hashLeaf } = FAST_HASHES
    const member = { protocol, n, self, fingerprint: NO_HASH, maxValueSize: MAX_VALUE_SIZE, hash }
    return termsOf(member, {
      hashLeaf,
      bounds,
      salt: this.random.word(),
      firstRound: 1024 * this.random.word(),
    })
  }

  isUp(member: number): boolean {
    return this.parties[member].life % 2 === 0
  }

  /** A message's delay: mostly about 1, and sometimes far more. */
  delay(to: number): number {
    const usual = this.random.fraction() * (this.random.chance(0.04) ? 25 : 2)
    return to === this.plan.slow ? 8 * usual : usual
  }

  at(member: number, delay: number, action: () => void): void {
    this.agenda.add(this.now + Math.ceil(delay / GRAIN) * GRAIN, this.parties[member], action)
  }

  /** The action is dropped if the member crashes first. */
  within(member: number, delay: number, action: () => void): void {
    const party = this.parties[member]
    const { life } = party
    this.at(member, delay, () => {
      if (party.life === life) action()
    })
  }

  /** Each stream keeps its order. What is under way when its receiver crashes is lost, and may be if its sender does. */
  send(from: number, to: number, message: Message): void {
    if (!this.isUp(to)) return
    const sender = this.parties[from]
    const { life } = sender
    const stream = 3 * (from * this.plan.n + to) + message.stream
    const delay = Math.max(this.delay(to), (this.arrivals[stream] ?? 0) - this.now)
    this.arrivals[stream] = this.now + delay
    this.within(to, delay, () => {
      if (sender.life === life || this.random.chance()) this.parties[to].receive(from, message)
    })
  }

  /** A question of a transfer. One that gets no answer fails, at once or after a long silence. */
  ask(from: number, to: number, question: Uint8Array, then: (answer: Uint8Array | undefined) => void): void {
    const asker = this.parties[from]
    const { life } = asker
    this.at(to, this.delay(to), () => {
      const lost = this.plan.honest.includes(to) && this.random.chance(this.plan.loss)
      const answer = this.isUp(to) && !lost ? this.parties[to].answer(from, question) : undefined
      const silence = answer === undefined && this.random.chance(0.2) ? 60 * this.plan.tick : 0
      if (asker.life === life) this.within(from, silence + this.delay(from), () => then(answer))
    })
  }

  /** Runs until nothing is left to happen, a promise is broken, or that many moments have passed. */
  run(moments: number): void {
    for (let next = this.agenda.next(); next !== undefined; next = this.agenda.next()) {
      this.now = next.time
      for (const action of next.items) action()
      next.receiver.turn()
      if (--moments === 0) this.referee.fail('stall', 'the members never fall silent')
      if (this.referee.violation !== undefined) return
    }
  }
}
