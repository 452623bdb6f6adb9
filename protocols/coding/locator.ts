/**
 * Finds the wrong bytes in one column of m symbols.
 *
 * With the barycentric weights w_i of their points, Σ_i w_i · g(x_i) = 0 for every g of degree below
 * m − 1. So the m − k syndromes S_j = Σ_i w_i · y_i · x_i^j depend on the errors alone. They obey a linear
 * recurrence whose characteristic polynomial has the wrong points as its roots, and with at most
 * (m − k)/2 errors it is the shortest one, which Berlekamp-Massey finds.
 */
import { divide, multiply } from './field.ts'
import { barycentricWeights, pointOf } from './interpolation.ts'

/**
 * The positions at which `column` differs from the one codeword within (m − k)/2 places of it,
 * or undefined if there is no such codeword.
 */
export function locateErrors(
  positions: readonly number[],
  column: readonly number[],
  k: number,
): number[] | undefined {
  const locator = shortestRecurrence(syndromesOf(positions.map(pointOf), column, positions.length - k))
  const errors = locator.length - 1
  if (2 * errors > positions.length - k) return undefined
  const wrong = positions.filter((position) => evaluate(locator, pointOf(position)) === 0)
  return wrong.length === errors ? wrong : undefined
}

function syndromesOf(points: readonly number[], column: readonly number[], count: number): number[] {
  const terms = barycentricWeights(points).map((weight, i) => multiply(weight, column[i]))
  const syndromes: number[] = []
  while (syndromes.length < count) {
    let sum = 0
    for (let i = 0; i < points.length; i++) {
      sum ^= terms[i]
      terms[i] = multiply(points[i], terms[i])
    }
    syndromes.push(sum)
  }
  return syndromes
}

/** Berlekamp-Massey: the shortest c, with c_0 = 1, such that Σ_i c_i · s_(j−i) = 0 wherever it fits. */
function shortestRecurrence(sequence: readonly number[]): number[] {
  let current = [1]
  // The recurrence before the last lengthening, where it failed, and by how much.
  let previous = [1]
  let previousAt = -1
  let previousDiscrepancy = 1
  for (let at = 0; at < sequence.length; at++) {
    let discrepancy = 0
    for (let i = 0; i < current.length; i++) discrepancy ^= multiply(current[i], sequence[at - i])
    if (discrepancy === 0) continue

    const shift = at - previousAt
    const scale = divide(discrepancy, previousDiscrepancy)
    const next = current.slice()
    while (next.length < shift + previous.length) next.push(0)
    for (let i = 0; i < previous.length; i++) next[shift + i] ^= multiply(scale, previous[i])
    if (next.length > current.length) {
      previous = current
      previousAt = at
      previousDiscrepancy = discrepancy
    }
    current = next
  }
  return current
}

/** Horner's rule, the highest coefficient first. */
function evaluate(polynomial: readonly number[], point: number): number {
  let sum = 0
  for (const coefficient of polynomial) sum = multiply(point, sum) ^ coefficient
  return sum
}
