import { equalBytes, HASH_SIZE } from '../core/bytes.ts'
import { Tally } from '../core/tally.ts'

/** The members that have said DECIDED, or that they have halted, and the digests that they gave. */
export class Deciders {
  private readonly members = new Tally()
  private readonly digests = new Map<number, Uint8Array>()

  get size(): number {
    return this.members.size
  }

  has(place: number): boolean {
    return this.members.has(place)
  }

  /** A DECIDED from a journal of format 1 has no digest. A member's first digest stands. */
  add(place: number, digest: Uint8Array | undefined): void {
    this.members.add(place)
    if (digest?.length === HASH_SIZE && !this.digests.has(place)) this.digests.set(place, digest)
  }

  /** Those that gave another digest. */
  against(digest: Uint8Array): number[] {
    const others: number[] = []
    for (const [place, given] of this.digests) if (!equalBytes(given, digest)) others.push(place)
    return others
  }
}
