/**
 * Lagrange interpolation in barycentric form. The polynomial of least degree through (x_i, y_i) is
 *
 *   f(x) = Σ_i y_i · w_i · L(x) / (x − x_i),   L(x) = Π_i (x − x_i),   w_i = 1 / Π_{j ≠ i} (x_i − x_j),
 *
 * so encoding, decoding and checking all use one kind of matrix, and none needs an inversion.
 */
import { divide, multiply } from './field.ts'

/** No matrix exceeds 16 KiB, so the cache stays within 4 MiB. */
const CACHED_MATRICES = 256
const matrices = new Map<string, Uint8Array>()

/** Zero is no position's point, because error locating needs each point's inverse. */
export function pointOf(position: number): number {
  return position + 1
}

/** The w_i of distinct points. */
export function barycentricWeights(points: readonly number[]): number[] {
  // Neighbouring products are independent in this order, so their table look-ups overlap.
  const products = points.map(() => 1)
  for (const point of points) {
    for (let i = 0; i < points.length; i++) products[i] = multiply(points[i] ^ point || 1, products[i])
  }
  return products.map((product) => divide(1, product))
}

/**
 * The matrix, row after row, that takes a codeword's symbols at `sources` to those at `targets`.
 * No position may be in both lists. The result is shared: do not change it.
 */
export function interpolationMatrix(sources: readonly number[], targets: readonly number[]): Uint8Array {
  const key = String.fromCharCode(sources.length, ...sources, ...targets)
  let matrix = matrices.get(key)
  if (matrix === undefined) {
    matrix = computeMatrix(sources.map(pointOf), targets.map(pointOf))
    if (matrices.size === CACHED_MATRICES) matrices.clear()
    matrices.set(key, matrix)
  }
  return matrix
}

function computeMatrix(sources: readonly number[], targets: readonly number[]): Uint8Array {
  const weights = barycentricWeights(sources)
  const matrix = new Uint8Array(targets.length * sources.length)
  let at = 0
  for (const target of targets) {
    let product = 1
    for (const source of sources) product = multiply(product, target ^ source)
    for (let i = 0; i < sources.length; i++) {
      matrix[at++] = divide(multiply(product, weights[i]), target ^ sources[i])
    }
  }
  return matrix
}
