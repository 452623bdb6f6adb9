/** Gives any one state machine the `step` of an Instance, and carries messages over the real wire form. */
import { CATALOGUE } from '../../../protocols/catalogue.ts'
import { frameHead, readFrame } from '../../../protocols/core/frame.ts'
import { committeeGroup } from '../../../protocols/core/group.ts'
import { Context, Scope } from '../../../protocols/core/scope.ts'
import { Instance } from '../../../protocols/instance.ts'
import { MAX_VALUE_SIZE } from './members.js'

export const SUB_PROTOCOLS = [...new Set(Object.values(CATALOGUE).flatMap((entry) => entry.subProtocols))]

/**
 * What a Network or a Solo runs. `create` makes the machine from its Scope (ID, 1, θ), and `advance`
 * fires its rules.
 */
export function machine(create, { advance = (made) => made.advance(), theta = 0 } = {}) {
  return { theta, start: (member, id) => new Driver(member, id, theta, create, advance) }
}

/** Whole instances, with halting. */
export function instances(Class = Instance) {
  return { theta: 255, start: (member, id) => new Class(member, id) }
}

/** A whole protocol from a catalogue, up to its output: nobody halts and nobody fetches. */
export function agreement(catalogue) {
  return machine(({ context, group }) => catalogue[context.member.protocol].create(context, group), {
    theta: 255,
  })
}

/** Biased agreement, which a member enters when the test sets its `input` to [a1, a2]. */
export function biased(Abbba) {
  return machine((scope) => new Abbba(scope), { advance: (one) => one.input && one.advance(...one.input) })
}

class Driver {
  constructor(member, id, theta, create, advance) {
    this.context = new Context(member, id)
    this.machine = create(new Scope(this.context, committeeGroup(member.protocol, member.n), theta))
    this.advance = advance
  }

  step(events) {
    const { router, verdicts, member } = this.context
    const record = []
    const early = []
    for (const event of events) {
      const { type, from, frame } = event
      if (type === 'proposal') this.machine.propose(event.value)
      if (type === 'verdict') verdicts.answer(event.check, event.valid)
      const refusal =
        frame && router.deliver(from, frame, this.machine.isEarly?.(frame) ? 'early' : undefined)
      if (refusal === undefined) record.push(event)
      else if (refusal === 'early') early.push(from)
      else if (refusal !== 'needless' && refusal !== 'surplus') {
        router.output.faults.push({ member: from, kind: refusal, protocol: frame.protocol.name })
      }
    }
    const output = router.settle(() => this.advance(this.machine, member.self))
    return { ...output, record, early, checks: verdicts.takeRequests() }
  }
}

/** One step, after which no rule may be left to fire: replay skips the steps that took nothing in. */
export function settledStep(node, events) {
  const step = node.step(events)
  const { sends, checks, decision } = node.step([])
  if (sends.length + checks.length > 0 || decision) throw new Error('A step did not reach a fixed point')
  return step
}

export function frameBytes(id, outgoing, resent = false) {
  return new Uint8Array(Buffer.concat([frameHead(id, outgoing, resent), outgoing.body]))
}

/** Encodes `message` and reads it back as its receiver would. Gives a Frame or a kind of fault. */
export function overWire(id, { protocol, p, theta, number, message, resent }) {
  const body = protocol.codec.encode(message)
  const outgoing = { p, theta, number: protocol.numbered ? number : 0, body }
  return readFrame(protocol, frameBytes(id, outgoing, resent), MAX_VALUE_SIZE)
}
