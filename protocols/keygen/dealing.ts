/**
 * Pedersen's key generation (1991) for the coin of one set; docs/spec/forming.md gives it byte by byte.
 *
 * Each member d of the set deals a polynomial f_d of degree t, as in Feldman's sharing: it publishes
 * C_k = a_k·G for every coefficient a_k, and hands f_d(i + 1) to the member at place i, who checks
 *
 *     f_d(i + 1)·G = Σ_k (i + 1)^k·C_k
 *
 * The key's polynomial is the sum of all f_d, so nobody knows it while one dealer is honest. Schnorr's
 * proof that d knows a_0 keeps a late dealer from choosing a C_0 that cancels the others':
 *
 *     prove    c = H(context, p, d, r·G, C_0 … C_t)        z = r + c·a_0
 *     verify   c = H(context, p, d, z·G − c·C_0, C_0 … C_t)
 */
import type { Polynomial } from '../coin/polynomial.ts'
import {
  add,
  hashToScalar,
  isPoint,
  isScalar,
  multiply,
  multiplyAdd,
  multiplyGenerator,
  type Point,
  type Scalar,
  scalarOf,
  subtract,
} from '../coin/ristretto.ts'
import { secretFits } from '../coin/threshold-key.ts'
import { equalBytes } from '../core/bytes.ts'
import type { Group } from '../core/group.ts'

const COEFFICIENT_TAG = 'ocior/keygen/1/coefficient'
const NONCE_TAG = 'ocior/keygen/1/nonce'
const CHALLENGE_TAG = 'ocior/keygen/1/challenge'

/** What a dealing is bound to, so that it counts in no other ceremony or set, and for no other dealer. */
export interface Seat {
  /** 32 bytes that name the ceremony and its roster. */
  readonly context: Uint8Array
  readonly group: Group
  /** The dealer's index in the committee. */
  readonly dealer: number
}

/** The public part of a dealing, which every member must see alike. */
export interface Commitment {
  readonly points: readonly Point[]
  readonly challenge: Scalar
  readonly response: Scalar
}

/** All comes from the dealer's 32 secret bytes, so a dealer that restarts deals the same again. */
export function deal(seat: Seat, seed: Uint8Array): { polynomial: Polynomial; commitment: Commitment } {
  const polynomial = Array.from({ length: seat.group.t + 1 }, (_, k) =>
    hashToScalar(COEFFICIENT_TAG, ...label(seat), Uint8Array.of(k), seed),
  )
  return { polynomial, commitment: commit(seat, polynomial) }
}

export function commit(seat: Seat, polynomial: Polynomial): Commitment {
  const points = polynomial.map(multiplyGenerator)
  const nonce = hashToScalar(NONCE_TAG, ...label(seat), ...polynomial)
  const challenge = challengeOf(seat, multiplyGenerator(nonce), points)
  return { points, challenge, response: multiplyAdd(challenge, polynomial[0], nonce) }
}

/** Takes any bytes. A higher degree would raise the threshold, so the count of points is exact. */
export function commitmentHolds(seat: Seat, { points, challenge, response }: Commitment): boolean {
  if (points.length !== seat.group.t + 1 || !points.every(isPoint)) return false
  if (!isScalar(challenge) || !isScalar(response)) return false
  const announcement = subtract(multiplyGenerator(response), multiply(challenge, points[0]))
  return equalBytes(challenge, challengeOf(seat, announcement, points))
}

/** Takes any bytes as the share, and a commitment that holds. */
export function shareFits({ points }: Commitment, place: number, share: Uint8Array): boolean {
  return secretFits(share, evaluatePoints(points, place))
}

/** The verification keys by place, from the commitments of all dealers of the set. */
export function verificationKeys(group: Group, commitments: readonly Commitment[]): Point[] {
  const sums = commitments[0].points.map((_, k) => commitments.map(({ points }) => points[k]).reduce(add))
  return Array.from({ length: group.n }, (_, place) => evaluatePoints(sums, place))
}

/** A member's secret, from the shares that all dealers of the set gave it. */
export function sumShares(shares: readonly Scalar[]): Scalar {
  const one = scalarOf(1n)
  return shares.reduce((sum, share) => multiplyAdd(one, share, sum))
}

/** f(place + 1)·G, by Horner's rule. */
function evaluatePoints(points: readonly Point[], place: number): Point {
  const x = scalarOf(BigInt(place + 1))
  return points.reduceRight((sum, point) => add(multiply(x, sum), point))
}

function challengeOf(seat: Seat, announcement: Point, points: readonly Point[]): Scalar {
  return hashToScalar(CHALLENGE_TAG, ...label(seat), announcement, ...points)
}

function label({ context, group, dealer }: Seat): Uint8Array[] {
  return [context, Uint8Array.of(group.p, dealer)]
}
