/**
 * Reed-Solomon speed as two ratios: the SIMD kernel against the plain one, and error correction against
 * erasure decoding. Times are medians and, unless said, include allocating the result.
 */
import { randomBytes } from 'node:crypto'
import { interpolationMatrix } from '../protocols/coding/interpolation.ts'
import { type Kernel, plainKernel } from '../protocols/coding/kernel.ts'
import { Code, type Value } from '../protocols/coding/reed-solomon.ts'
import { loadSimdKernel } from '../protocols/coding/simd-kernel.ts'
import { equalBytes } from '../protocols/core/bytes.ts'

export interface CodingReport {
  valueSize: number
  /** `reusing` writes into the same memory each time, so it leaves out the cost of fresh pages. */
  encoding: { n: number; k: number; allocating: EncodingCase; reusing: EncodingCase }
  decoding: { n: number; k: number; wrong: number; cases: DecodingCase[] }
}

export interface EncodingCase {
  plainMs: number
  simdMs: number
  speedUp: number
}

export interface DecodingCase {
  /** Which symbols are wrong. */
  symbols: string
  /** Where in them the wrong bytes lie. */
  bytes: string
  /** Decoding from the last k symbols, none of which is a data symbol. */
  erasureMs: number
  correctionMs: number
  ratio: number
}

const WRONG = 21

/** The position of the i-th wrong symbol. */
const POSITIONS: Record<string, (i: number) => number> = {
  data: (i) => i,
  'every third': (i) => 3 * i,
  parity: (i) => 63 - i,
}

/** The columns that are wrong in the i-th wrong symbol. */
const COLUMNS: Record<string, (i: number, size: number) => number[]> = {
  everywhere: (_, size) => Array.from({ length: size }, (_, column) => column),
  'the last column': (_, size) => [size - 1],
  'a column each, at the start': (i) => [i],
  'a column each, spread out': (i, size) => [Math.floor(((i + 0.5) * size) / WRONG)],
  'a column each, at the end': (i, size) => [size - 1 - i],
  'pairs that cancel under XOR': (i, size) => [size - 1 - i, size - 1025 - i],
}

export function measureCoding(valueSize = 2 ** 20, rounds = 41): CodingReport {
  const value = randomBytes(valueSize)
  return { valueSize, encoding: measureEncoding(value, rounds), decoding: measureDecoding(value, rounds) }
}

function measureEncoding(value: Uint8Array, rounds: number): CodingReport['encoding'] {
  const [n, k] = [16, 6]
  const simdKernel = loadSimdKernel()
  if (simdKernel === undefined) throw new Error('This runtime has no WebAssembly SIMD to measure')
  const compare = (prepare: (kernel: Kernel) => () => unknown): EncodingCase => {
    const [plainMs, simdMs] = medians(rounds, [plainKernel, simdKernel].map(prepare))
    return { plainMs, simdMs, speedUp: plainMs / simdMs }
  }

  const allocating = compare((kernel) => {
    const code = new Code(n, k, kernel)
    return () => code.encode(value)
  })
  const symbols = Code.of(n, k).encode(value)
  const positions = [...symbols.keys()]
  const matrix = interpolationMatrix(positions.slice(0, k), positions.slice(k))
  const reusing = compare((kernel) => () => kernel.multiply(matrix, symbols.slice(0, k), symbols.slice(k)))
  return { n, k, allocating, reusing }
}

function measureDecoding(value: Uint8Array, rounds: number): CodingReport['decoding'] {
  const [n, k] = [64, 22]
  const code = Code.of(n, k)
  const codeword = code.encode(value)
  const survivors = new Map([...codeword.entries()].slice(n - k))
  const cases: DecodingCase[] = []
  for (const [symbols, positionOf] of Object.entries(POSITIONS)) {
    for (const [bytes, columnsOf] of Object.entries(COLUMNS)) {
      const held = new Map(codeword.entries())
      for (let i = 0; i < WRONG; i++) {
        const symbol = codeword[positionOf(i)].slice()
        for (const column of columnsOf(i, symbol.length)) symbol[column] ^= i + 1
        held.set(positionOf(i), symbol)
      }
      const decoders = [() => code.decode(survivors), () => code.correct(held, n - WRONG)]
      for (const decoder of decoders) checkDecoded(decoder(), value)
      const [erasureMs, correctionMs] = medians(rounds, decoders)
      cases.push({ symbols, bytes, erasureMs, correctionMs, ratio: correctionMs / erasureMs })
    }
  }
  return { n, k, wrong: WRONG, cases }
}

function checkDecoded(decoded: Value | undefined, value: Uint8Array): void {
  if (!decoded || !equalBytes(decoded, value)) throw new Error('Decoding did not give back the value')
}

/** Each task's median milliseconds. They take turns, so that noise hits all alike, after as many to warm up. */
function medians(rounds: number, tasks: (() => unknown)[]): number[] {
  const times = tasks.map((): number[] => [])
  for (let round = -rounds; round < rounds; round++) {
    for (const [i, task] of tasks.entries()) {
      const start = performance.now()
      task()
      if (round >= 0) times[i].push(performance.now() - start)
    }
  }
  return times.map((list) => list.sort((a, b) => a - b)[list.length >> 1])
}
