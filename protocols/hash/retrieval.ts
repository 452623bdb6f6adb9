/**
 * The retrieval of `hash` (DRh, Algorithm 10).
 *
 * ECHOSHARE(C, y, proof) says "I have locked the leader's root C, and y is my symbol under it".
 * t + 1 shares under one root include an honest one, so that root is the only one honest members
 * lock. Later shares are surplus: neither hashed, kept nor journalled.
 */
import type { Value } from '../coding/reed-solomon.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { ByteVotes, Tally } from '../core/tally.ts'
import type { Commitments, Share } from './commitment.ts'
import { Share as ShareMessage } from './messages.pb.ts'

export const HASH_RETRIEVAL = subProtocol<ShareMessage>('hash-retrieval', ShareMessage, { payloads: 1 })

export class HashRetrieval {
  private readonly channel: Channel<Share>
  private readonly senders = new Tally()
  /** Of the shares whose proofs hold. */
  private readonly roots = new ByteVotes()
  private readonly symbols = new Map<number, Uint8Array>()
  private value: Value | undefined

  constructor(
    private readonly scope: Scope,
    private readonly commitments: Commitments,
  ) {
    this.channel = scope.open(HASH_RETRIEVAL, (from, share) => this.receive(from, share))
  }

  /** Only the first call counts. */
  echo(share: Share): void {
    if (!this.senders.has(this.scope.self)) this.channel.broadcast(share)
  }

  /** The leader's value, or ⊥ if its commitment is bad. Undefined until t + 1 good shares are in. */
  retrieve(): Value | undefined {
    const { root } = this
    if (this.value !== undefined || root === undefined) return this.value
    const holders = this.roots.votersFor(root)
    for (const place of this.symbols.keys()) {
      if (holders.has(place)) continue
      this.symbols.delete(place)
      this.channel.blame(place, 'invalid')
    }
    this.value = this.commitments.open(root, this.symbols)
    return this.value
  }

  private get root(): Uint8Array | undefined {
    return this.roots.reaching(this.scope.t + 1)
  }

  private receive(from: number, share: Share): Refusal | undefined {
    const flaw = this.commitments.flaw(share)
    if (flaw !== undefined) return flaw
    if (!this.senders.add(from)) return 'repeated'
    if (this.root !== undefined) return 'surplus'
    if (this.commitments.verify(share, from)) {
      this.roots.add(from, share.root)
      this.symbols.set(from, share.symbol)
    } else this.channel.blame(from, 'invalid')
  }
}
