/**
 * The retrieval of `hash` (DRh, Algorithm 10).
 *
 * ECHOSHARE(C, y, proof) says "I have locked the leader's root C, and y is my symbol under it".
 * t + 1 shares under one root include an honest one, so that root is the only one honest members
 * lock. Later shares are surplus: neither hashed, kept nor journalled.
 *
 * The paper echoes to all, though t + 1 shares are enough. So a large share goes only to the members for
 * which its sender is among the nearest t + 1 lockers, counting backwards round the committee.
 *
 * MORE says "those have not all come". It is answered with the share, which restores the paper's rule.
 */
import type { Value } from '../coding/reed-solomon.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { ByteVotes, Tally } from '../core/tally.ts'
import type { Commitments, Share } from './commitment.ts'
import { RetrievalMessage } from './messages.pb.ts'

export const HASH_RETRIEVAL = subProtocol<RetrievalMessage>('hash-retrieval', RetrievalMessage, {
  payloads: 1,
})

/** A symbol of up to this many bytes is echoed to all. That costs little, and nobody can hold it up. */
export const SMALL_SYMBOL = 2048

export class HashRetrieval {
  private readonly channel: Channel<Plain<RetrievalMessage>>
  private readonly senders = new Tally()
  /** The members that have said MORE, and those that were sent this member's share. */
  private readonly askers = new Tally()
  private readonly served = new Tally()
  /** Of the shares whose proofs hold. */
  private readonly roots = new ByteVotes()
  private readonly symbols = new Map<number, Uint8Array>()
  private value: Value | undefined

  constructor(
    private readonly scope: Scope,
    private readonly commitments: Commitments,
  ) {
    this.channel = scope.open(HASH_RETRIEVAL, (from, message) => this.receive(from, message))
  }

  /** Whether shares are lacking, and this member has yet to ask for them. */
  get lacking(): boolean {
    return this.root === undefined && !this.askers.has(this.scope.self)
  }

  askForMore(): void {
    const none = new Uint8Array(0)
    this.channel.broadcast({ root: none, symbol: none, proof: none, more: true })
  }

  /** `lockers` are the members known to have locked the leader's root. */
  echo(share: Share, lockers: Tally): void {
    const { n, self, context } = this.scope
    if (!this.served.has(self)) {
      const toAll = share.symbol.length <= SMALL_SYMBOL || context.replaysFormat1
      const count = toAll ? n : 1 + this.dependants(lockers)
      const first = count === n ? 0 : self
      this.send(share, first, Math.min(count, n - first))
      this.send(share, 0, first + count - n)
    }
    for (let place = 0; place < n && this.askers.size > 0; place++) {
      if (this.askers.has(place) && !this.served.has(place)) this.send(share, place, 1)
    }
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

  /** How many members after this one need its share, as far as it knows who has locked. */
  private dependants(lockers: Tally): number {
    const { n, t, self } = this.scope
    let nearer = 0
    for (let distance = 1; distance < n; distance++) {
      if (lockers.has((self + distance) % n) && ++nearer > t) return distance - 1
    }
    return n - 1
  }

  private send(share: Share, first: number, n: number): void {
    for (let place = first; place < first + n; place++) this.served.add(place)
    if (n > 0) this.channel.broadcast(share, { first, n })
  }

  private receive(from: number, share: Plain<RetrievalMessage>): Refusal | undefined {
    if (share.more && share.root.length === 0) return this.askers.add(from) ? undefined : 'repeated'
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
