/**
 * The retrieval of `relaxed` (DRrr, Algorithm 7).
 *
 * ECHOSHARE(y) says "y is what the leader gave me", or that it gave nothing. Among n − t answers on
 * a complete honest dispersal, at least n − 3t are right and at most t wrong. With n > 5t the right
 * ones lead by t + 1 = k, which is what decoding needs, provided that "none" is an erasure and not
 * an error. For any other leader, members may get different results.
 *
 * A value must also fit 2t + 1 shares, as that of a complete dispersal does. t + 1 of them are honest,
 * so an honest leader yields its own value or ⊥, however few members hold its shares.
 */
import { Code, type Value } from '../coding/reed-solomon.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { Tally } from '../core/tally.ts'
import { RetrievalMessage } from './messages.pb.ts'

export const RELAXED_RETRIEVAL = subProtocol<RetrievalMessage>('relaxed-retrieval', RetrievalMessage, {
  payloads: 1,
})

export class RelaxedRetrieval {
  /** This member's own decoding, or ⊥. */
  output: Value | undefined

  private readonly channel: Channel<Plain<RetrievalMessage>>
  private readonly code: Code
  private readonly answered = new Tally()
  private readonly shares = new Map<number, Uint8Array>()

  constructor(private readonly scope: Scope) {
    this.code = Code.of(scope.n, scope.t + 1)
    this.channel = scope.open(RELAXED_RETRIEVAL, (from, message) => this.receive(from, message))
  }

  /** The first call starts the retrieval, and only its `share` counts. */
  advance(share: Uint8Array | undefined): void {
    const { n, t, self, context } = this.scope
    if (!this.answered.has(self)) this.channel.broadcast({ share })
    if (this.output !== undefined || this.answered.size < n - t) return
    const quorum = Math.max(Math.ceil((this.shares.size + t + 1) / 2), 2 * t + 1)
    const value = this.code.correct(this.shares, quorum)
    // Shares within the limit can hold up to t bytes too many, and the others would refuse its symbols.
    this.output = value && context.allows(value) ? value : null
  }

  private receive(from: number, { share }: Plain<RetrievalMessage>): Refusal | undefined {
    if (share !== undefined && !this.scope.fits(this.code, share)) return 'oversized'
    if (!this.answered.add(from)) return 'repeated'
    if (share !== undefined && this.output === undefined) this.shares.set(from, share)
  }
}
