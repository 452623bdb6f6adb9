/**
 * Shamir's sharing over the scalars of ristretto255. The secret is f(0), for a random polynomial f of
 * degree t, and the member at place i holds f(i + 1). Any t + 1 values fix f; t say nothing of f(0).
 */
import { MAX_MEMBERS } from '../core/group.ts'
import { sumOfMultiples, type Table, type Term } from './curve.ts'
import {
  multiplyAdd,
  ORDER,
  type Point,
  type RandomBytes,
  randomScalar,
  type Scalar,
  scalarOf,
} from './ristretto.ts'

/** Coefficients, the constant one first. */
export type Polynomial = readonly Scalar[]

export function randomPolynomial(degree: number, randomBytes: RandomBytes): Polynomial {
  return Array.from({ length: degree + 1 }, () => randomScalar(randomBytes))
}

/** f(place + 1), by Horner's rule. */
export function evaluate(polynomial: Polynomial, place: number): Scalar {
  const x = scalarOf(BigInt(place + 1))
  return polynomial.reduceRight((sum, coefficient) => multiplyAdd(sum, x, coefficient))
}

/** 1/d mod ℓ for each distance d between two places. ℓ = q·d + r gives 1/d = −q/r, with r < d. */
const INVERSES = [0n, 1n]
for (let d = 2n; d < MAX_MEMBERS; d++) {
  INVERSES.push(((ORDER - ORDER / d) * INVERSES[Number(ORDER % d)]) % ORDER)
}

/** λ_i = Π (j + 1)/(j − i) over the other places j. Places are public, so plain integers will do. */
function lagrangeCoefficient(place: number, places: readonly number[]): bigint {
  let product = 1n
  for (const other of places) {
    if (other === place) continue
    const numerator = BigInt(Math.sign(other - place) * (other + 1))
    product = (product * numerator * INVERSES[Math.abs(other - place)]) % ORDER
  }
  return product < 0n ? product + ORDER : product
}

/** f(0)·P from the points f(place + 1)·P by place, which must outnumber the degree of f. */
export function interpolate(points: ReadonlyMap<number, Table>): Point {
  const places = [...points.keys()]
  const terms = [...points].map(([place, table]): Term => {
    const coefficient = lagrangeCoefficient(place, places)
    // Many coefficients are small integers, and with its sign apart a negative one is as short as a positive one.
    const negative = coefficient > ORDER / 2n
    return { scalar: scalarOf(negative ? -coefficient : coefficient), table, negative }
  })
  return sumOfMultiples(terms)
}
