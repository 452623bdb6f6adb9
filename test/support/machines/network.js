/**
 * n members that run one state machine, and the messages under way between them.
 *
 * Nothing moves until a test says so. `deliver` and `deliverAllBut` take patterns such as
 * `{ from: 0, to: [2, 3], kind: 'si2' }`, and go on until no message of theirs is left. With a seed they
 * take messages in a random order, else the oldest first.
 *
 * Every run checks that each step reaches a fixed point, and that no honest member is blamed.
 */
import { MAX_NUMBER } from '../../../protocols/core/frame.ts'
import { committeeGroup } from '../../../protocols/core/group.ts'
import { answerFetch, isFetchRequest } from '../../../protocols/halting/fetch.ts'
import { overWire, settledStep } from './driver.js'
import { between, bytes, membersOf, predicate, Random, text } from './members.js'

/** A pattern's `kind` is a field that the message has; any other key is one of the packet or message. */
export function matches(packet, pattern) {
  return Object.entries(pattern).every(([key, wanted]) =>
    [wanted]
      .flat()
      .some((one) =>
        key === 'kind' ? packet.message[one] !== undefined : (packet[key] ?? packet.message[key]) === one,
      ),
  )
}

export class Network {
  /** As `{ member, kind, protocol }`. */
  faults = []
  /** Every packet that an honest member has sent. */
  history = []
  /** Takes the value and the member. Undefined is a call that never returns. */
  predicate = predicate

  #queue = []
  #early = []
  #scripted = MAX_NUMBER

  /**
   * `faulty` maps a member to what it does with each packet that its own machine sends: it returns the
   * message to send in its place, or nothing.
   */
  constructor(kind, { n, protocol = 'recursive', faulty = {}, seed, id = `seed-${seed}` }) {
    Object.assign(this, { n, t: committeeGroup(protocol, n).t, id, faulty, theta: kind.theta })
    this.members = membersOf(protocol, n)
    this.nodes = this.members.map((member) => kind.start(member, id))
    this.honest = between(0, n).filter((member) => !(member in faulty))
    /** By member: what its journal would hold. */
    this.journals = this.members.map(() => [])
    this.random = seed === undefined ? undefined : new Random(seed)
    this.slow = this.random?.below(2 * n)
  }

  at(member) {
    return this.nodes[member].machine ?? this.nodes[member]
  }

  /** The outputs or decisions of the honest members, values as text. */
  outputs() {
    return this.honest
      .map((member) => this.at(member))
      .map((at) => text('output' in at ? at.output : at.decision))
  }

  /** Calls `action(machine, member)` at these members, and runs their rules. */
  act(members, action = () => {}) {
    for (const member of [members].flat()) {
      action(this.at(member), member)
      this.step(member, [])
    }
    return this
  }

  /** Every member proposes `proposalOf(member)`, unless that is undefined. */
  propose(proposalOf = (member) => `value of ${member}`) {
    for (const member of between(0, this.n)) {
      const value = proposalOf(member)
      if (value !== undefined) this.step(member, [{ type: 'proposal', value: bytes(value) }])
    }
    return this
  }

  /** A faulty member sends what the script says. */
  say(from, receivers, protocol, message, { p = 1, theta = this.theta } = {}) {
    const number = this.#scripted--
    for (const to of [receivers].flat()) this.#queue.push({ from, to, protocol, p, theta, number, message })
    return this
  }

  /** Delivers what matches any of the patterns, or everything. */
  deliver(...patterns) {
    return this.#run((packet) => patterns.length === 0 || patterns.some((one) => matches(packet, one)))
  }

  deliverAllBut(...patterns) {
    return this.#run((packet) => !patterns.some((one) => matches(packet, one)))
  }

  /** Delivers up to `count` messages, to let inputs fall in the middle of a run. */
  deliverSome(count) {
    return this.#run(() => true, count)
  }

  /** Delivers everything, and lets the timer of each instance that is behind go off, up to n times. */
  finish() {
    this.deliver()
    for (let turn = 0; turn < this.n; turn++) {
      for (const member of this.honest) if (this.at(member).behind) this.step(member, [{ type: 'nudge' }])
      this.deliver()
    }
    return this
  }

  step(member, events) {
    const { record, sends, checks, faults, early } = settledStep(this.nodes[member], events)
    if (record.length > 0) this.journals[member].push(record)
    for (const outgoing of sends) this.#send(member, outgoing)
    for (const { check, value } of checks) {
      const verdict = { type: 'verdict', check, valid: this.predicate(value, member) }
      if (verdict.valid !== undefined) this.#queue.push({ from: member, to: member, message: { verdict } })
    }
    for (const fault of faults) this.#report(member, fault)
    return early.length === 0
  }

  #send(from, { protocol, p, theta, number, to: { first, n }, body }) {
    for (const to of between(first, first + n)) {
      if (to === from) continue
      const packet = { from, to, protocol, p, theta, number, message: protocol.codec.decode(body) }
      if (from in this.faulty) packet.message = this.faulty[from](packet)
      else this.history.push(packet)
      if (packet.message) this.#queue.push(packet)
    }
  }

  #report(reporter, fault) {
    if (reporter in this.faulty) return
    if (!(fault.member in this.faulty)) throw new Error(`${this.id}: honest, yet ${JSON.stringify(fault)}`)
    this.faults.push(fault)
  }

  #run(allowed, limit = Number.POSITIVE_INFINITY) {
    const held = []
    let progress = true
    for (let count = 0; count < limit; ) {
      if (this.#queue.length === 0) {
        if (!progress || this.#early.length === 0) break
        this.#queue = this.#early.splice(0)
        progress = false
      }
      const packet = this.#next()
      if (!allowed(packet)) held.push(packet)
      else if (!this.#arrive(packet)) this.#early.push(packet)
      else [progress, count] = [true, count + 1]
    }
    this.#queue = [...held, ...this.#queue]
    return this
  }

  /** In half of all seeded runs, one member's messages seldom arrive while others are under way. */
  #next() {
    const queue = this.#queue
    let index = this.random?.below(queue.length) ?? 0
    for (let tries = 0; tries < 8 && queue[index].to === this.slow; tries++) {
      index = this.random.below(queue.length)
    }
    return queue.splice(index, 1)[0]
  }

  /** Does what a driver does with a frame. Returns false if it came too early. */
  #arrive(packet) {
    const { from, to, protocol, message } = packet
    const { halted, decision } = this.at(to)
    if (message.verdict) return halted || this.step(to, [message.verdict])
    const frame = overWire(this.id, packet)
    if (typeof frame === 'string') this.#report(to, { member: from, kind: frame, protocol: protocol.name })
    else if (decision && isFetchRequest(frame)) {
      this.#send(to, answerFetch(from, frame, decision, this.members[to].hash))
    } else if (!halted) return this.step(to, [{ type: 'frame', from, frame }])
    return true
  }
}
