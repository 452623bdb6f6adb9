/**
 * The bulk work of coding, a matrix times a list of symbols, and its plain JavaScript form.
 * A matrix is stored row after row, with a coefficient for each input. All symbols of a call have one length.
 */
import { PRODUCTS } from './field.ts'

export interface Kernel {
  /** Overwrites `outputs` with matrix · inputs. */
  multiply(matrix: Uint8Array, inputs: readonly Uint8Array[], outputs: readonly Uint8Array[]): void
  /** The first column at or after `from` in which matrix · inputs differs from `expected`, if any. */
  firstMismatch(
    matrix: Uint8Array,
    inputs: readonly Uint8Array[],
    expected: readonly Uint8Array[],
    from: number,
  ): number | undefined
}

/** Columns taken at a time: few enough to stay in cache, and to waste little after a mismatch. */
const BLOCK = 1024
const predicted = new Uint8Array(BLOCK)

export const plainKernel: Kernel = {
  multiply(matrix, inputs, outputs) {
    const size = inputs[0].length
    for (let start = 0; start < size; start += BLOCK) {
      const end = Math.min(start + BLOCK, size)
      for (let row = 0; row < outputs.length; row++) combine(matrix, row, inputs, start, end, outputs[row], 0)
    }
  },

  firstMismatch(matrix, inputs, expected, from) {
    const size = inputs[0].length
    for (let start = from; start < size; start += BLOCK) {
      const end = Math.min(start + BLOCK, size)
      let agreed = end
      for (let row = 0; row < expected.length; row++) {
        combine(matrix, row, inputs, start, agreed, predicted, start)
        const symbol = expected[row]
        let at = start
        while (at < agreed && predicted[at - start] === symbol[at]) at++
        agreed = at
      }
      if (agreed < end) return agreed
    }
    return undefined
  },
}

/** Writes columns `start` to `end` of one row's product into `output`, whose first byte is column `origin`. */
function combine(
  matrix: Uint8Array,
  row: number,
  inputs: readonly Uint8Array[],
  start: number,
  end: number,
  output: Uint8Array,
  origin: number,
): void {
  const products = PRODUCTS
  for (let i = 0; i < inputs.length; i++) {
    const input = inputs[i]
    const table = matrix[row * inputs.length + i] << 8
    if (i === 0) for (let at = start; at < end; at++) output[at - origin] = products[table | input[at]]
    else for (let at = start; at < end; at++) output[at - origin] ^= products[table | input[at]]
  }
}
