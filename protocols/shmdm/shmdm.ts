/**
 * Strongly-honest-majority distributed multicast (SHMDM, Algorithm 3): carries the output of one half
 * of S_p to the other half.
 *
 * INITIAL(z) says "z is my symbol of my half's output", under Enc(t* + 1) where t* is that half's own
 * bound. If the half has at most t* faults, its honest members hold one value and the other half
 * decodes it. If it has more, the other half may get nothing, or different values.
 */
import { OnlineDecoder } from '../coding/online.ts'
import { Code } from '../coding/reed-solomon.ts'
import { contains, type Group, halves } from '../core/group.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { ShmdmMessage } from './messages.pb.ts'

export const SHMDM = subProtocol<ShmdmMessage>('shmdm', ShmdmMessage, { payloads: 1 })

export class Shmdm {
  /** Whether this member is in half θ, and so a sender. */
  readonly sends: boolean

  private readonly channel: Channel<Plain<ShmdmMessage>>
  private readonly senders: Group
  private readonly receivers: Group
  private readonly code: Code
  private readonly decoder: OnlineDecoder
  private own: Uint8Array | undefined

  constructor(private readonly scope: Scope) {
    const both = halves(scope.group)
    this.senders = both[scope.theta]
    this.receivers = both[1 - scope.theta]
    this.sends = contains(this.senders, scope.context.member.self)
    this.code = Code.of(this.senders.n, this.senders.t + 1)
    this.decoder = new OnlineDecoder(this.code, this.senders.t)
    this.channel = scope.open(SHMDM, (from, message) => this.receive(from, message))
    if (this.sends) scope.expect([SHMDM], this.receivers)
  }

  get output(): Uint8Array | undefined {
    return this.own ?? this.decoder.output ?? undefined
  }

  /** For a sender. Only the first input counts. */
  input(value: Uint8Array): void {
    if (this.own !== undefined) return
    this.own = value
    const position = this.scope.context.member.self - this.senders.first
    this.channel.broadcast({ initial: this.code.symbol(value, position) }, this.receivers)
  }

  private receive(from: number, { initial }: Plain<ShmdmMessage>): Refusal | undefined {
    const member = this.scope.group.first + from
    if (this.sends || !contains(this.senders, member)) return 'misplaced'
    if (!this.scope.fits(this.code, initial)) return 'oversized'
    const position = member - this.senders.first
    if (this.decoder.has(position)) return 'repeated'
    this.decoder.add(position, initial)
  }
}
