/**
 * One member's part in making every coin key of a committee. A member deals for each set that it is in.
 * It sends all its commitments to everyone, since the committee lists the verification keys of all
 * sets, and a share only to the members of that set.
 */
import { evaluate } from '../coin/polynomial.ts'
import { isPoint, type Point, type Scalar, taggedHash } from '../coin/ristretto.ts'
import { equalBytes, HASH_SIZE } from '../core/bytes.ts'
import { contains, type Group } from '../core/group.ts'
import {
  type Commitment,
  commitmentHolds,
  deal,
  type Seat,
  shareFits,
  sumShares,
  verificationKeys,
} from './dealing.ts'

const DIGEST_TAG = 'ocior/keygen/1/digest'

/** What a dealer gives one member for one set. `share` is empty for a member outside the set. */
export interface Part extends Commitment {
  readonly share: Uint8Array
}

interface KeygenInit {
  /** 32 bytes that name the ceremony and its roster. */
  readonly context: Uint8Array
  /** The committee's `coinGroups`. */
  readonly groups: readonly Group[]
  readonly self: number
  /** 32 secret, uniform bytes. */
  readonly seed: Uint8Array
}

/** Both go by p. */
export interface Keys {
  readonly verificationKeys: Map<number, Point[]>
  readonly secrets: Map<number, Scalar>
}

export class Keygen {
  private readonly own: ({ group: Group } & ReturnType<typeof deal>)[]
  /** By dealer. */
  private readonly received = new Map<number, { parts: readonly Part[]; digest: Uint8Array }>()

  constructor(private readonly init: KeygenInit) {
    this.own = this.seats(init.self).map((seat) => ({ group: seat.group, ...deal(seat, init.seed) }))
    this.receive(init.self, this.partsFor(init.self))
  }

  /** This member's dealing as `member` gets it: a part for each set that this member is in. */
  partsFor(member: number): Part[] {
    return this.own.map(({ group, polynomial, commitment }) => ({
      ...commitment,
      share: contains(group, member) ? evaluate(polynomial, member - group.first) : new Uint8Array(),
    }))
  }

  /** Keeps a dealing, or says what is wrong with it. The same one again changes nothing. */
  receive(dealer: number, parts: readonly Part[]): 'badCommitment' | 'badShare' | 'twoDealings' | undefined {
    const { context, self } = this.init
    const seats = this.seats(dealer)
    if (parts.length !== seats.length || !seats.every((seat, at) => commitmentHolds(seat, parts[at]))) {
      return 'badCommitment'
    }
    const fits = ({ group }: Seat, at: number) =>
      contains(group, self)
        ? shareFits(parts[at], self - group.first, parts[at].share)
        : parts[at].share.length === 0
    if (!seats.every(fits)) return 'badShare'

    const points = parts.flatMap((part) => part.points)
    const digest = taggedHash(DIGEST_TAG, context, Uint8Array.of(dealer), ...points).slice(0, HASH_SIZE)
    if (!equalBytes(digest, this.digest(dealer) ?? digest)) return 'twoDealings'
    this.received.set(dealer, { parts, digest })
  }

  /** Covers the context and the dealer's commitments. Undefined until its dealing is in. */
  digest(dealer: number): Uint8Array | undefined {
    return this.received.get(dealer)?.digest
  }

  /**
   * Needs every member's dealing. A dealer that waits for the others can make its own secret zero, and
   * no committee with such a key would start: then the result is that member's index.
   */
  combine(): Keys | number {
    const { groups, self } = this.init
    const bySet = new Map(groups.map(({ p }) => [p, [] as Part[]]))
    for (const [dealer, { parts }] of this.received) {
      for (const [at, { group }] of this.seats(dealer).entries()) bySet.get(group.p)?.push(parts[at])
    }
    const keys: Keys = { verificationKeys: new Map(), secrets: new Map() }
    for (const group of groups) {
      const parts = bySet.get(group.p) ?? []
      if (parts.length < group.n) throw new RangeError(`A dealing for the set S_${group.p} is missing`)
      const points = verificationKeys(group, parts)
      const zero = points.findIndex((point) => !isPoint(point))
      if (zero >= 0) return group.first + zero
      keys.verificationKeys.set(group.p, points)
      if (contains(group, self)) keys.secrets.set(group.p, sumShares(parts.map(({ share }) => share)))
    }
    return keys
  }

  private seats(dealer: number): Seat[] {
    const { context, groups } = this.init
    return groups.filter((group) => contains(group, dealer)).map((group) => ({ context, group, dealer }))
  }
}
