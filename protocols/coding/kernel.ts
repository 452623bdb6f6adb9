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
const BLOCK = 2048
const block = new Uint8Array(BLOCK)
const blockView = viewOf(block)
// V8 compiles a module's own constants into a loop, but reloads and checks an import on each use.
const products = PRODUCTS

export const plainKernel: Kernel = {
  multiply(matrix, inputs, outputs) {
    const size = inputs[0].length
    const views = inputs.map(viewOf)
    for (let start = 0; start < size; start += BLOCK) {
      const width = Math.min(BLOCK, size - start)
      for (let row = 0; row < outputs.length; row++) {
        computeBlock(matrix, row, views, start, width)
        outputs[row].set(block.subarray(0, width), start)
      }
    }
  },

  firstMismatch(matrix, inputs, expected, from) {
    const size = inputs[0].length
    const views = inputs.map(viewOf)
    for (let start = from; start < size; start += BLOCK) {
      const width = Math.min(BLOCK, size - start)
      let agreed = width
      for (let row = 0; row < expected.length; row++) {
        computeBlock(matrix, row, views, start, agreed)
        const symbol = expected[row]
        let at = 0
        while (at < agreed && block[at] === symbol[start + at]) at++
        agreed = at
      }
      if (agreed < width) return start + agreed
    }
    return undefined
  },
}

/** Leaves `width` columns of one row's product, from `start` on, in `block`. */
function computeBlock(
  matrix: Uint8Array,
  row: number,
  inputs: DataView[],
  start: number,
  width: number,
): void {
  block.fill(0, 0, width)
  for (let i = 0; i < inputs.length; i++)
    addMultiple(matrix[row * inputs.length + i], inputs[i], start, width)
}

/** Reads and writes four bytes at a time, since bounds checks cost more than the look-ups. */
function addMultiple(coefficient: number, input: DataView, start: number, width: number): void {
  const table = coefficient << 8
  let at = 0
  for (; at < width - 3; at += 4) {
    const word = input.getInt32(start + at, true)
    const product =
      products[table | (word & 0xff)] |
      (products[table | ((word >>> 8) & 0xff)] << 8) |
      (products[table | ((word >>> 16) & 0xff)] << 16) |
      (products[table | (word >>> 24)] << 24)
    blockView.setInt32(at, blockView.getInt32(at, true) ^ product, true)
  }
  for (; at < width; at++) block[at] ^= products[table | input.getUint8(start + at)]
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
}
