/**
 * One new member's part in making the coin keys of an attempt. It deals to all, and when all dealings are
 * in, it stores its share and confirms. The old members go on once all have confirmed one fingerprint.
 *
 * The seed is saved before any dealing leaves, so a member that restarts deals the same again.
 */
import type { CommitteeMember } from '../committee/members.ts'
import type { Failure } from './notes.ts'
import type { KeyMaker, Landmark, NewKeys, Ports } from './ports.ts'
import type { CeremonyView } from './views.ts'

export const CEREMONY_KEY = 'own/ceremony'

export interface CeremonyRecord {
  /** Of the committee that hands over. */
  readonly epoch: number
  readonly attempt: number
  /** In the new committee's order. */
  readonly roster: readonly CommitteeMember[]
  readonly landmark: Landmark
  readonly seed: string
  readonly made?: NewKeys & { readonly digests: readonly string[] }
  readonly failure?: Failure
}

export class Ceremony {
  private preparation: 'due' | 'begun' | 'done' = 'due'

  constructor(
    public record: CeremonyRecord,
    private readonly maker: KeyMaker,
    private readonly ports: Ports,
  ) {}

  /** `theirs` is what the peer has last said in this attempt. */
  viewFor(peer: string, theirs: CeremonyView | undefined): CeremonyView {
    const { attempt, roster, made, failure } = this.record
    const place = roster.findIndex(({ peerId }) => peerId === peer)
    const deals = place >= 0 && peer !== this.ports.self && theirs?.confirmation === undefined
    const confirms = made !== undefined && this.preparation === 'done'
    return {
      attempt,
      ...(deals && { dealing: this.maker.dealingFor(place) }),
      ...(confirms && { confirmation: { fingerprint: made.committee.fingerprint, digests: made.digests } }),
      ...(failure && { failure }),
    }
  }

  advance(viewOf: (peer: string) => CeremonyView | undefined): void {
    if (this.record.made === undefined) this.collect(viewOf)
    const { made, roster, landmark } = this.record
    if (made === undefined) return
    if (this.preparation === 'due') {
      this.preparation = 'begun'
      this.ports.prepare(made, landmark, () => {
        this.preparation = 'done'
      })
    }
    for (const { peerId } of roster) {
      const theirs = peerId === this.ports.self ? undefined : viewOf(peerId)?.confirmation
      if (theirs === undefined || theirs.fingerprint === made.committee.fingerprint) continue
      // Either the dealer showed two sets of commitments, or the peer lies about it.
      const dealer = roster[made.digests.findIndex((digest, at) => digest !== theirs.digests[at])]?.peerId
      this.fail(
        'twoDealings',
        dealer === undefined || dealer === this.ports.self ? [peerId] : [dealer, peerId],
      )
    }
  }

  private collect(viewOf: (peer: string) => CeremonyView | undefined): void {
    const { maker } = this
    const { roster } = this.record
    for (const [dealer, { peerId }] of roster.entries()) {
      if (this.record.failure !== undefined) return
      const dealing = maker.digest(dealer) === undefined ? viewOf(peerId)?.dealing : undefined
      const problem = dealing && maker.receive(dealer, dealing)
      if (problem !== undefined) this.fail(problem, [peerId])
    }
    const digests = roster.flatMap((_, dealer) => maker.digest(dealer) ?? [])
    if (digests.length < roster.length) return
    const keys = maker.combine()
    if (typeof keys === 'number') this.fail('zeroKey', [roster[keys].peerId])
    else this.update({ made: { ...keys, digests } })
  }

  /** The first failure stands. */
  private fail(kind: Failure['kind'], culprits: string[]): void {
    if (this.record.failure !== undefined) return
    this.update({ failure: { kind, culprits: [...new Set(culprits)], witness: this.ports.self } })
  }

  private update(change: Partial<CeremonyRecord>): void {
    this.record = { ...this.record, ...change }
    this.ports.records.save(CEREMONY_KEY, this.record)
  }
}
