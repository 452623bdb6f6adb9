/**
 * The retrieval of `hash` (DRh, Algorithm 10).
 *
 * ECHOSHARE(C, y, proof) says "I have locked the leader's root C, and y is my symbol under it".
 * t + 1 shares under one root include an honest one, so that root is the only one honest members
 * lock. Shares are hashed only when the value is wanted, and only until there are enough.
 */
import type { Value } from '../coding/reed-solomon.ts'
import { equalBytes } from '../core/bytes.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { ByteVotes } from '../core/tally.ts'
import type { Commitments, Share } from './commitment.ts'
import { Share as ShareMessage } from './messages.pb.ts'

export const HASH_RETRIEVAL = subProtocol<ShareMessage>('hash-retrieval', ShareMessage, { payloads: 1 })

export class HashRetrieval {
  private readonly channel: Channel<Share>
  private readonly roots = new ByteVotes()
  private readonly unchecked = new Map<number, Share>()
  private readonly checked = new Map<number, Uint8Array>()
  private value: Value | undefined

  constructor(
    private readonly scope: Scope,
    private readonly commitments: Commitments,
  ) {
    this.channel = scope.open(HASH_RETRIEVAL, (from, share) => this.receive(from, share))
  }

  /** Only the first call counts. */
  echo(share: Share): void {
    if (!this.roots.voters.has(this.scope.self)) this.channel.broadcast(share)
  }

  /** The leader's value, or ⊥ if its commitment is bad. Undefined until t + 1 good shares are in. */
  retrieve(): Value | undefined {
    const { t, self } = this.scope
    const root = this.roots.reaching(t + 1)
    if (this.value !== undefined || root === undefined) return this.value

    // One's own share is hashed already, and the first places hold the value's own bytes.
    const order = (place: number): number => (place === self ? -1 : place)
    for (const [place, share] of [...this.unchecked].sort(([a], [b]) => order(a) - order(b))) {
      if (this.checked.size === t + 1) break
      this.unchecked.delete(place)
      if (equalBytes(share.root, root) && this.commitments.verify(share, place)) {
        this.checked.set(place, share.symbol)
      } else this.channel.blame(place, 'invalid')
    }
    if (this.checked.size === t + 1) this.value = this.commitments.open(root, this.checked)
    return this.value
  }

  private receive(from: number, share: Share): Refusal | undefined {
    const flaw = this.commitments.flaw(share)
    if (flaw !== undefined) return flaw
    if (!this.roots.add(from, share.root)) return 'repeated'
    if (this.value === undefined) this.unchecked.set(from, share)
  }
}
