/**
 * The dispersal of `hash` (ACDh, Algorithm 9). All is filed under the proposer j, never under a root
 * alone: two members may propose the same bytes, and a faulty one may borrow another's root.
 *
 * - SHARE(C, y, proof), from j: "y is your symbol under my root C".
 * - VOTE(j, C): "I hold my share of j under C". An honest member votes once for j, so only one root
 *   of j gets n − t votes, and LOCK and READY need not name it.
 * - LOCK(j): "I hold my share under that root".
 * - READY(j): "n − t locked", so t + 1 honest members did: j's value can be retrieved.
 * - FINISH(j): "n − t are ready", so t + 1 honest members are.
 *
 * At n − t FINISH(j), j's dispersal is complete: t + 1 honest members have finished j, and a ballot on j
 * will give 1. The paper sends FINISH to j alone. Here all get it, and so need not wait to hear it from j.
 *
 * No election begins before n − t dispersals are complete. So a member loses no time by holding back each
 * kind of message until it can name that many proposers, and it saves a write to every peer for each batch.
 */
import { concat } from 'uint8arrays/concat'
import { fromBitmap, toBitmap } from '../core/bitmap.ts'
import { HASH_SIZE } from '../core/bytes.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { ByteVotes, Tally } from '../core/tally.ts'
import type { Dispersal } from '../election/elected.ts'
import type { Commitments, Share } from './commitment.ts'
import { DispersalMessage } from './messages.pb.ts'

export const HASH_DISPERSAL = subProtocol<DispersalMessage>('hash-dispersal', DispersalMessage, {
  payloads: 1,
})

/** What a member knows of one proposer's dispersal. */
class Proposal {
  /** Set if the first SHARE had a right proof. */
  share: Share | undefined
  readonly votes = new ByteVotes()
  readonly locks = new Tally()
  readonly readies = new Tally()
  readonly finishes = new Tally()
}

export class HashDispersal implements Dispersal {
  private readonly channel: Channel<Plain<DispersalMessage>>
  private readonly proposals: Proposal[]
  private readonly sharers = new Tally()
  /** The proposers whose dispersals are complete. */
  private readonly completed = new Tally()
  /** The proposers about whom something came since the rules last ran. */
  private changed = new Set<number>()
  /** By kind of message: the proposers that wait to be named in the first one. */
  private readonly held: (Set<number> | undefined)[] = [new Set(), new Set(), new Set(), new Set()]

  constructor(
    private readonly scope: Scope,
    private readonly commitments: Commitments,
    /** How many proposers the first message of each kind must name. */
    private readonly firstBatch = 1,
  ) {
    this.proposals = Array.from({ length: scope.n }, () => new Proposal())
    this.channel = scope.open(HASH_DISPERSAL, (from, message) => this.receive(from, message))
    scope.expect([HASH_DISPERSAL])
  }

  get complete(): boolean {
    return this.completed.has(this.scope.self)
  }

  get enoughComplete(): boolean {
    return this.completed.size >= this.scope.n - this.scope.t
  }

  /** The members that have sent LOCK(j). */
  lockers(j: number): Tally {
    return this.proposals[j].locks
  }

  /** This member's share of j, once `lock[j]` holds. */
  locked(j: number): Share | undefined {
    return this.proposals[j].locks.has(this.scope.self) ? this.proposals[j].share : undefined
  }

  ready(j: number): boolean {
    return this.proposals[j].readies.has(this.scope.self)
  }

  finish(j: number): boolean {
    return this.proposals[j].finishes.has(this.scope.self)
  }

  propose(value: Uint8Array): void {
    for (const [place, share] of this.commitments.commit(value).entries()) this.channel.send(place, { share })
  }

  /** Sends one message of each kind for all the proposers that have become due. */
  advance(): void {
    if (this.changed.size === 0) return
    const { n, t, self, context } = this.scope
    const changed = [...this.changed].sort((a, b) => a - b)
    this.changed = new Set()

    const due: number[][] = [[], [], [], []]
    for (const j of changed) {
      const { share, votes, locks, readies, finishes } = this.proposals[j]
      if (share !== undefined && !votes.voters.has(self)) due[0].push(j)
      if (share !== undefined && !locks.has(self) && votes.votersFor(share.root).size >= n - t) due[1].push(j)
      if (locks.size >= n - t && !readies.has(self)) due[2].push(j)
      if (readies.size >= n - t && !finishes.has(self)) due[3].push(j)
    }
    const [vote, lock, ready, finish] = due.map((proposers, kind) => this.release(kind, proposers))
    const roots = vote.map((j) => (this.proposals[j].share as Share).root)
    if (context.replaysFormat1) for (const j of finish.splice(0)) this.finishToProposer(j)
    if (vote.length > 0) this.channel.broadcast({ vote: { proposers: toBitmap(vote), roots: concat(roots) } })
    if (lock.length > 0) this.channel.broadcast({ lock: toBitmap(lock) })
    if (ready.length > 0) this.channel.broadcast({ ready: toBitmap(ready) })
    if (finish.length > 0) this.channel.broadcast({ finished: toBitmap(finish) })
  }

  /** Those to name now, in rising order, given that `proposers` have become due. */
  private release(kind: number, proposers: number[]): number[] {
    // What format 1 has sent is not in `held`, so an instance that began under it holds nothing back.
    if (this.scope.context.replaysFormat1) this.held[kind] = undefined
    const held = this.held[kind]
    if (held === undefined) return proposers
    for (const j of proposers) held.add(j)
    if (held.size < this.firstBatch) return []
    this.held[kind] = undefined
    return [...held].sort((a, b) => a - b)
  }

  private finishToProposer(j: number): void {
    this.channel.send(j, { finish: true })
    this.proposals[j].finishes.add(this.scope.self)
  }

  private receive(from: number, message: Plain<DispersalMessage>): Refusal | undefined {
    const { share, vote, lock, ready, finish, finished } = message
    if (share !== undefined) return this.receiveShare(from, share)
    if (vote !== undefined) return this.receiveVotes(from, vote)
    if (lock !== undefined) return this.receiveBitmap(from, lock, 'locks')
    if (ready !== undefined) return this.receiveBitmap(from, ready, 'readies')
    const bitmap = finish ? toBitmap([this.scope.self]) : finished
    return bitmap === undefined ? 'malformed' : this.receiveBitmap(from, bitmap, 'finishes')
  }

  private receiveShare(j: number, share: Share): Refusal | undefined {
    const flaw = this.commitments.flaw(share)
    if (flaw !== undefined) return flaw
    if (!this.sharers.add(j)) return 'repeated'
    this.scope.context.proposers.add(j)
    if (this.commitments.verify(share, this.scope.self)) this.proposals[j].share = share
    else this.channel.blame(j, 'invalid')
    this.changed.add(j)
  }

  private receiveVotes(
    from: number,
    { proposers, roots }: Plain<DispersalMessage.Votes>,
  ): Refusal | undefined {
    const named = fromBitmap(proposers, this.scope.n)
    if (named === undefined || roots.length !== named.length * HASH_SIZE) return 'malformed'
    if (named.every((j) => this.proposals[j].votes.voters.has(from))) return 'repeated'
    named.forEach((j, index) => {
      this.proposals[j].votes.add(from, roots.subarray(index * HASH_SIZE, (index + 1) * HASH_SIZE))
      this.changed.add(j)
    })
  }

  private receiveBitmap(
    from: number,
    bitmap: Uint8Array,
    kind: 'locks' | 'readies' | 'finishes',
  ): Refusal | undefined {
    const { n, t } = this.scope
    const named = fromBitmap(bitmap, n)
    if (named === undefined) return 'malformed'
    const fresh = named.filter((j) => this.proposals[j][kind].add(from))
    if (fresh.length === 0) return 'repeated'
    for (const j of fresh) {
      if (kind !== 'finishes') this.changed.add(j)
      else if (this.proposals[j].finishes.size >= n - t) this.completed.add(j)
    }
  }
}
