/** One member that runs a state machine, while the test speaks for all the others. */
import { inspect } from 'node:util'
import { committeeGroup } from '../../../protocols/core/group.ts'
import { overWire, settledStep } from './driver.js'
import { between, membersOf, predicate } from './members.js'

/** In an expected count of other members: the member's own message is one of the quorum. */
export const OWN = 1

export class Solo {
  /** As `{ protocol, p, theta, to, message }`. */
  sent = []
  faults = []

  #number = 1

  constructor(kind, { n, protocol = 'recursive', self = 0, id = 'solo' }) {
    Object.assign(this, { id, theta: kind.theta, t: committeeGroup(protocol, n).t })
    this.members = membersOf(protocol, n)
    this.others = between(0, n).filter((member) => member !== self)
    this.node = kind.start(this.members[self], id)
    this.machine = this.node.machine ?? this.node
    this.step([])
  }

  act(action) {
    action(this.machine)
    this.step([])
    return this
  }

  /** Each sender says `message`, or `message(sender)`. All of it must be taken. */
  hear(senders, protocol, message, envelope) {
    for (const from of [senders].flat()) {
      const refusal = this.offer(
        from,
        protocol,
        typeof message === 'function' ? message(from) : message,
        envelope,
      )
      if (refusal !== undefined) throw new Error(`The message of member ${from} was refused as ${refusal}`)
    }
    return this
  }

  /** How many senders must say `message` before `fired()` holds. This pins a threshold from both sides. */
  sendersUntil(fired, protocol, message, { senders = this.others, ...envelope } = {}) {
    for (const [count, from] of senders.entries()) {
      if (fired()) return count
      this.hear(from, protocol, message, envelope)
    }
    return fired() ? senders.length : Number.POSITIVE_INFINITY
  }

  /** Why the message is refused. Checks that it changes nothing, and that a fault names its sender. */
  refusal(from, protocol, message, envelope) {
    const before = this.#state()
    const refusal = this.offer(from, protocol, message, envelope)
    if (refusal !== undefined && this.#state() !== before) {
      throw new Error('A refused message changed the state')
    }
    return refusal
  }

  /** The messages sent so far that have this field. */
  said(kind) {
    return this.sent.map(({ message }) => message).filter((message) => message[kind] !== undefined)
  }

  /** A condition for `sendersUntil`: that a message with this field, and this value in it, was sent. */
  says(kind, value) {
    return () => this.said(kind).some((message) => value === undefined || message[kind] === value)
  }

  offer(from, protocol, message, envelope) {
    const packet = { protocol, p: 1, theta: this.theta, number: this.#number++, message, ...envelope }
    const frame = overWire(this.id, packet)
    if (typeof frame === 'string') return frame
    const { record, early, faults } = this.step([{ type: 'frame', from, frame }])
    if (record.length > 0) return undefined
    if ([...early, ...faults.map(({ member }) => member)].some((member) => member !== from)) {
      throw new Error('A refusal named another member than the sender')
    }
    return faults[0]?.kind ?? (early.length > 0 ? 'early' : 'needless')
  }

  /** The predicate answers at once. */
  step(events) {
    const step = settledStep(this.node, events)
    for (const { protocol, p, theta, to, body } of step.sends) {
      this.sent.push({ protocol, p, theta, to, message: protocol.codec.decode(body) })
    }
    this.faults.push(...step.faults)
    for (const { check, value } of step.checks) {
      this.step([{ type: 'verdict', check, valid: predicate(value) }])
    }
    return step
  }

  #state() {
    return inspect(this.node, { depth: null, maxArrayLength: null, breakLength: Number.POSITIVE_INFINITY })
  }
}
