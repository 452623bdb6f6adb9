/** What a state machine sees around it: its member, its instance, and the set that it runs in. */
import type { Code } from '../coding/reed-solomon.ts'
import type { CoinKey } from '../coin/key.ts'
import type { Hash } from './bytes.ts'
import type { Span } from './frame.ts'
import type { Group, Protocol } from './group.ts'
import { type Channel, Router } from './router.ts'
import type { Receiver, SubProtocol } from './sub-protocol.ts'
import { Tally } from './tally.ts'
import { Verdicts } from './verdicts.ts'

/** What a member brings to each of its instances. */
export interface Member {
  readonly protocol: Protocol
  /** The size of the committee. */
  readonly n: number
  /** This member's index in the committee. */
  readonly self: number
  readonly fingerprint: Uint8Array
  readonly maxValueSize: number
  /** What `maxValueSize` was under format 1, where that was less. */
  readonly format1ValueSize?: number
  /** By p, for the sets that this member is in. */
  readonly coinKeys: ReadonlyMap<number, CoinKey>
  readonly hash: Hash
  /** Those that were asked for a decision in vain, the latest last. It only orders a fetch's requests. */
  readonly withholders?: Set<number>
}

/** What the state machines of one instance share. */
export class Context {
  readonly router: Router
  readonly verdicts: Verdicts
  /** The members known to have proposed. For telling people what is awaited: no rule reads it. */
  readonly proposers = new Tally()
  /**
   * Set while a journal of format 1 is replayed. Its steps must give the messages that they gave then,
   * so the few rules that differ read this. docs/spec/rules.md lists them.
   */
  replaysFormat1 = false
  /** Whether this member has sent an AUX to the whole committee, or has led a committee that is one leaf. */
  voted = false

  constructor(
    readonly member: Member,
    readonly id: string,
  ) {
    this.router = new Router(member.self)
    this.verdicts = new Verdicts((value) => this.allows(value))
  }

  /** Whether `value` is within the limit on size. */
  allows(value: Uint8Array): boolean {
    const { maxValueSize, format1ValueSize = maxValueSize } = this.member
    return value.length <= (this.replaysFormat1 ? format1ValueSize : maxValueSize)
  }
}

/** One tuple (ID, p, θ) as one member sees it. `n`, `t` and `self` are those within S_p. */
export class Scope {
  readonly n: number
  readonly t: number
  readonly self: number

  constructor(
    readonly context: Context,
    readonly group: Group,
    readonly theta: number,
  ) {
    this.n = group.n
    this.t = group.t
    this.self = context.member.self - group.first
  }

  open<Message>(protocol: SubProtocol<Message>, receive: Receiver<Message>): Channel<Message> {
    return this.context.router.open(protocol, this.group, this.theta, receive)
  }

  /** This member says something without which, from n − t members of the set, the set gets no output. */
  vote(): void {
    if (this.n === this.context.member.n) this.context.voted = true
  }

  /** Says that a run without faults will send in these sub-protocols. */
  expect(protocols: SubProtocol[], to: Span = this.group): void {
    const { routes } = this.context.router.output
    for (const protocol of protocols) routes.push({ protocol, p: this.group.p, theta: this.theta, to })
  }

  /** Whether `symbol` could be of a value within the committee's limit. */
  fits(code: Code, symbol: Uint8Array): boolean {
    return symbol.length <= code.symbolSize(this.context.member.maxValueSize)
  }
}
