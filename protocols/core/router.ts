/**
 * Carries one member's messages of one instance between frames and state machines.
 *
 * It numbers what is sent and keeps it, so that a peer can say which numbers it has and be sent the
 * rest. A frame that comes twice is the sender's fault only if neither copy was marked as resent.
 */
import { inBitmap, toBitmap } from './bitmap.ts'
import type { Frame, Outgoing, Route, Span } from './frame.ts'
import { contains, type Group } from './group.ts'
import type { FaultKind, Receiver, Refusal, SubProtocol } from './sub-protocol.ts'

export interface Fault {
  readonly member: number
  readonly kind: FaultKind
  /** The name of the sub-protocol. */
  readonly protocol: string
}

/** A state machine's voice: one sub-protocol under one tuple. Members are named by place in the set. */
export interface Channel<Message> {
  /** To every member of the set, or of a part of it. That may include oneself. */
  broadcast(message: Message, to?: Span): void
  send(place: number, message: Message): void
  /** Reports a message that was taken, and later turned out to be bad. */
  blame(place: number, kind: FaultKind): void
}

/** What the rules have produced since it was last taken. */
export interface Output {
  readonly sends: Outgoing[]
  /** Routes that are about to be used, so that their streams can open ahead of need. */
  readonly routes: Route[]
  readonly faults: Fault[]
}

export class Router {
  /** Every numbered message so far, in order. */
  readonly sent: Outgoing[] = []
  output: Output = { sends: [], routes: [], faults: [] }

  private readonly receivers = new Map<SubProtocol, Map<number, { group: Group; receive: Receiver<never> }>>()
  /** By member: the numbers taken, and for each whether an unmarked copy has come. */
  private readonly taken = new Map<number, Map<number, boolean>>()
  private heardSelf = false

  constructor(private readonly self: number) {}

  open<Message>(
    protocol: SubProtocol<Message>,
    group: Group,
    theta: number,
    receive: Receiver<Message>,
  ): Channel<Message> {
    const { p, first } = group
    const receivers = this.receivers.get(protocol) ?? new Map()
    this.receivers.set(protocol, receivers.set(tupleKey(p, theta), { group, receive }))

    const broadcast = (message: Message, to: Span = group): void => {
      const toSelf = contains(to, this.self)
      if (to.n > (toSelf ? 1 : 0)) {
        const number = protocol.numbered ? this.sent.length + 1 : 0
        const outgoing = { protocol, p, theta, to, number, body: protocol.codec.encode(message) }
        this.output.sends.push(outgoing)
        if (protocol.numbered) this.sent.push(outgoing)
      }
      if (toSelf) {
        receive(this.self - first, message)
        this.heardSelf = true
      }
    }
    return {
      broadcast,
      send: (place, message) => broadcast(message, { first: first + place, n: 1 }),
      blame: (place, kind) =>
        this.output.faults.push({ member: first + place, kind, protocol: protocol.name }),
    }
  }

  /** Hands a frame to its state machine. `unopened` is the answer where no machine has its tuple. */
  deliver(member: number, frame: Frame, unopened: Refusal = 'misplaced'): Refusal | undefined {
    const taken = this.taken.get(member) ?? new Map<number, boolean>()
    const original = taken.get(frame.number)
    if (original !== undefined) {
      if (frame.resent) return 'needless'
      taken.set(frame.number, true)
      return original ? 'repeated' : 'needless'
    }
    if (frame.theta > 255) return 'misplaced'
    const receiver = this.receivers.get(frame.protocol)?.get(tupleKey(frame.p, frame.theta))
    if (receiver === undefined) return unopened
    if (member === this.self || !contains(receiver.group, member)) return 'misplaced'
    const refusal = receiver.receive(member - receiver.group.first, frame.message as never)
    if ((refusal === undefined || refusal === 'surplus') && frame.protocol.numbered) {
      this.taken.set(member, taken.set(frame.number, !frame.resent))
    }
    return refusal
  }

  /** Runs the rules until a pass sends this member nothing, and takes what they produced. */
  settle(advance: () => void): Output {
    do {
      this.heardSelf = false
      advance()
    } while (this.heardSelf)
    const { output } = this
    this.output = { sends: [], routes: [], faults: [] }
    return output
  }

  /** The numbers taken from `member`, as a bitmap. */
  receivedFrom(member: number): Uint8Array {
    return toBitmap(this.taken.get(member)?.keys() ?? [])
  }

  /** What was sent to `member` and is not in its bitmap. */
  missingAt(member: number, received: Uint8Array): Outgoing[] {
    return this.sent.filter(({ to, number }) => contains(to, member) && !inBitmap(received, number))
  }
}

function tupleKey(p: number, theta: number): number {
  return p * 256 + theta
}
