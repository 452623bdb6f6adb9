/**
 * The kernel on WebAssembly SIMD (simd.wat). Symbols pass through its memory a block of columns at a time,
 * so that memory has one fixed size, which fits the processor's cache, however large the value is.
 */
import { multiply } from './field.ts'
import type { Kernel } from './kernel.ts'
import { BINARY } from './simd.generated.ts'

type Sweep = (
  matrix: number,
  inputs: number,
  rows: number,
  symbols: number,
  stride: number,
  width: number,
  check: boolean,
) => number

const PAGE = 64 * 1024
/** The columns that simd.wat takes at once, and the size of a cache line. */
const CHUNK = 64
const TABLE_SIZE = 32

// Memory holds the product tables, then the matrix (at most 127 × 128), then the block.
const MATRIX_AT = 256 * TABLE_SIZE
const BLOCK_AT = MATRIX_AT + 128 * 128
const MEMORY_SIZE = 3 * PAGE

/** Up to this many bytes, a loop copies faster than a view can be made. */
const SHORT_COPY = 32

/** Undefined where WebAssembly or its SIMD is missing, or a page's security policy forbids compiling. */
export function loadSimdKernel(): Kernel | undefined {
  try {
    const memory = new WebAssembly.Memory({ initial: MEMORY_SIZE / PAGE })
    // Browsers allow this on the main thread for a module under 4 KiB.
    const { exports } = new WebAssembly.Instance(new WebAssembly.Module(BINARY), { host: { memory } })
    return new SimdKernel(new Uint8Array(memory.buffer), exports.sweep as Sweep)
  } catch {
    return undefined
  }
}

class SimdKernel implements Kernel {
  readonly #memory: Uint8Array
  readonly #sweep: Sweep

  constructor(memory: Uint8Array, sweep: Sweep) {
    this.#memory = memory
    this.#sweep = sweep
    for (let coefficient = 0; coefficient < 256; coefficient++) {
      for (let nibble = 0; nibble < 16; nibble++) {
        memory[coefficient * TABLE_SIZE + nibble] = multiply(coefficient, nibble)
        memory[coefficient * TABLE_SIZE + 16 + nibble] = multiply(coefficient, nibble << 4)
      }
    }
  }

  multiply(matrix: Uint8Array, inputs: readonly Uint8Array[], outputs: readonly Uint8Array[]): void {
    if (outputs.length === 0) return
    const size = inputs[0].length
    const stride = strideFor(inputs.length + outputs.length, size)
    const outputsAt = BLOCK_AT + inputs.length * stride
    this.#memory.set(matrix, MATRIX_AT)
    for (let start = 0; start < size; start += stride) {
      const width = Math.min(stride, size - start)
      this.#load(inputs, start, width, BLOCK_AT, stride)
      this.#sweep(MATRIX_AT, inputs.length, outputs.length, BLOCK_AT, stride, width, false)
      for (let row = 0; row < outputs.length; row++) {
        copy(this.#memory, outputsAt + row * stride, outputs[row], start, width)
      }
    }
  }

  firstMismatch(
    matrix: Uint8Array,
    inputs: readonly Uint8Array[],
    expected: readonly Uint8Array[],
    from: number,
  ): number | undefined {
    if (expected.length === 0) return undefined
    const size = inputs[0].length
    const stride = strideFor(inputs.length + expected.length, size - from)
    this.#memory.set(matrix, MATRIX_AT)
    for (let start = from; start < size; start += stride) {
      const width = Math.min(stride, size - start)
      this.#load(inputs, start, width, BLOCK_AT, stride)
      this.#load(expected, start, width, BLOCK_AT + inputs.length * stride, stride)
      const agreed = this.#sweep(MATRIX_AT, inputs.length, expected.length, BLOCK_AT, stride, width, true)
      if (agreed < width) return start + agreed
    }
    return undefined
  }

  #load(symbols: readonly Uint8Array[], start: number, width: number, address: number, stride: number): void {
    for (let i = 0; i < symbols.length; i++)
      copy(symbols[i], start, this.#memory, address + i * stride, width)
  }
}

/** The columns in a block: an odd number of chunks, so that the symbols fall into different cache sets. */
function strideFor(symbols: number, columns: number): number {
  const fitting = Math.floor((MEMORY_SIZE - BLOCK_AT) / symbols / CHUNK)
  return (Math.min(fitting - 1, Math.ceil(columns / CHUNK)) | 1) * CHUNK
}

function copy(source: Uint8Array, from: number, target: Uint8Array, to: number, length: number): void {
  if (length === source.length) target.set(source, to)
  else if (length <= SHORT_COPY) for (let i = 0; i < length; i++) target[to + i] = source[from + i]
  else target.set(new Uint8Array(source.buffer, source.byteOffset + from, length), to)
}
