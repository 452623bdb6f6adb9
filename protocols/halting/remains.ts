/**
 * What a fetch makes of members that have pruned the decision.
 *
 * PRUNED(d) says "I have halted, the digest is d, and I no longer have the value". It attests d, so a value
 * is the decision if those that gave it and those that gave its digest are t + 1 together.
 *
 * At t + 1 PRUNED(d), one is honest: d is the digest, and nobody needs this member's votes. But t of them may
 * lie, to keep it from a value that others have. So it asks all the rest for the value, and makes do with
 * the digest only when each has answered, or has had a whole pause to do so. That decides nothing: the value
 * is fixed by d, and the driver still takes it if it comes later.
 */
import { equalBytes } from '../core/bytes.ts'
import type { Scope } from '../core/scope.ts'
import { ByteVotes, Tally } from '../core/tally.ts'

/** The first may come at once, so it takes two to be sure of a whole pause. */
const PATIENCE = 2

export class Remains {
  private readonly pruned = new ByteVotes()
  /** The members that gave a value, and the digests of those that have been hashed. */
  private readonly given = new Map<number, { value: Uint8Array; digest?: Uint8Array }>()
  /** The members asked for the value since the last nudge. */
  private asked = new Tally()
  private nudges = 0

  constructor(private readonly scope: Scope) {}

  /** The decision's digest, once an honest member is known to have pruned it. */
  get digest(): Uint8Array | undefined {
    return this.pruned.reaching(this.scope.t + 1)
  }

  /** Whether there is nothing more to wait for. */
  get exhausted(): boolean {
    return this.digest !== undefined && (this.nudges >= PATIENCE || this.silent().length === 0)
  }

  hasPruned(place: number): boolean {
    return this.pruned.voters.has(place)
  }

  addPruned(place: number, digest: Uint8Array): boolean {
    return this.pruned.add(place, digest)
  }

  /** Each member's first value only. */
  addValue(place: number, value: Uint8Array): void {
    this.given.set(place, { value })
  }

  nudge(): void {
    this.asked = new Tally()
    if (this.digest !== undefined) this.nudges++
  }

  /** The members to ask for the value now. */
  takeDue(): number[] {
    return this.silent().filter((place) => this.asked.add(place))
  }

  /** Hashes nothing unless someone has pruned. */
  attestedValue(): Uint8Array | undefined {
    const { t, context } = this.scope
    if (this.pruned.voters.size === 0) return undefined
    for (const gift of this.given.values()) gift.digest ??= context.member.hash(gift.value)
    for (const { value, digest } of this.given.values()) {
      const pruners = this.pruned.votersFor(digest as Uint8Array)
      const givers = [...this.given].filter(
        ([place, gift]) => !pruners.has(place) && equalBytes(gift.digest as Uint8Array, digest as Uint8Array),
      )
      if (pruners.size + givers.length >= t + 1) return value
    }
  }

  private silent(): number[] {
    const { n, self } = this.scope
    const places = Array.from({ length: n }, (_, place) => place)
    return places.filter((place) => place !== self && !this.hasPruned(place) && !this.given.has(place))
  }
}
