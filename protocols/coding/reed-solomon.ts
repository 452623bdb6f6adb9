/**
 * A systematic Reed-Solomon code over GF(2^8). Byte c of every symbol forms column c, and each column
 * holds the values of one polynomial of degree below k. The first k symbols are the value's frame.
 *
 * A symbol counts as wrong if any of its bytes is. Correction scans the columns once, predicting the other
 * symbols from k of them. Where a prediction fails it decodes that column alone, drops the symbols that are
 * wrong in it, and goes on from there. Dropping a wrong symbol removes one error but only half a unit of
 * the radius (m − k)/2, so a word within the radius stays within it, and no right symbol is ever dropped.
 * Whatever the input, the symbols left at the end agree in every column: they belong to one codeword.
 */
import { readFrame, symbolSize, type Value, writeFrameEnd } from './frame.ts'
import { interpolationMatrix } from './interpolation.ts'
import { type Kernel, plainKernel } from './kernel.ts'
import { locateErrors } from './locator.ts'
import { withScratch } from './scratch.ts'
import { loadSimdKernel } from './simd-kernel.ts'

export type { Value }

/** The field has this many points besides zero. */
const MAX_SYMBOLS = 255

/** Symbols of one length, in the order of their positions. */
type Word = readonly { position: number; symbol: Uint8Array }[]

const fastestKernel = loadSimdKernel() ?? plainKernel
const codes = new Map<string, Code>()

/** Symbols may share memory with the value and with each other: change neither while they are in use. */
export class Code {
  readonly n: number
  readonly k: number
  readonly #kernel: Kernel
  readonly #dataPositions: readonly number[]
  readonly #parityMatrix: Uint8Array

  /** The code of n symbols, any k of which determine the value. */
  static of(n: number, k: number): Code {
    const key = `${n} ${k}`
    const code = codes.get(key) ?? new Code(n, k, fastestKernel)
    codes.set(key, code)
    return code
  }

  /** For tests and benchmarks, which choose the kernel. All others use {@link Code.of}. */
  constructor(n: number, k: number, kernel: Kernel) {
    if (!Number.isInteger(n) || !Number.isInteger(k) || k < 1 || k > n || n > MAX_SYMBOLS) {
      throw new RangeError(`A code needs whole numbers 1 <= k <= n <= ${MAX_SYMBOLS}, not n = ${n}, k = ${k}`)
    }
    this.n = n
    this.k = k
    this.#kernel = kernel
    const positions = Array.from({ length: n }, (_, position) => position)
    this.#dataPositions = positions.slice(0, k)
    this.#parityMatrix = interpolationMatrix(this.#dataPositions, positions.slice(k))
  }

  /** The bytes in each symbol of a value of this size. ⊥ takes as many as the empty value. */
  symbolSize(valueSize: number): number {
    return symbolSize(valueSize, this.k)
  }

  /** All n symbols. With k = 1 they are one object. */
  encode(value: Value): Uint8Array[] {
    if (this.k === 1) return new Array(this.n).fill(this.#layOut(value, 0)[0])
    const symbols = this.#layOut(value, this.n - this.k)
    this.#kernel.multiply(this.#parityMatrix, symbols.slice(0, this.k), symbols.slice(this.k))
    return symbols
  }

  /** `encode(value)[position]`, at the cost of one symbol. */
  symbol(value: Value, position: number): Uint8Array {
    this.checkPosition(position)
    const { k } = this
    if (k === 1 || position < k) return this.#layOut(value, 0)[position % k]
    const symbols = this.#layOut(value, 1)
    const row = this.#parityMatrix.subarray((position - k) * k, (position - k + 1) * k)
    this.#kernel.multiply(row, symbols.slice(0, k), symbols.slice(k))
    return symbols[k]
  }

  /** The value whose codeword has exactly these k symbols, or undefined if no value's does. */
  decode(symbols: ReadonlyMap<number, Uint8Array>): Value | undefined {
    const word = this.#onlyWordOf(symbols)
    return word && this.#interpolate(word)
  }

  /**
   * `decode`, but undefined unless `accept` takes the value's whole codeword. That costs less than encoding the
   * value again. The symbols that were given stand in it as they are; the others last only for the call.
   */
  decodeIf(
    symbols: ReadonlyMap<number, Uint8Array>,
    accept: (codeword: readonly Uint8Array[]) => boolean,
  ): Value | undefined {
    const word = this.#onlyWordOf(symbols)
    if (word === undefined) return undefined
    const { n, k } = this
    const codeword = new Array<Uint8Array>(n).fill(word[0].symbol)
    for (const { position, symbol } of word) codeword[position] = symbol
    const size = word[0].symbol.length
    // With k = 1 every symbol is the one that was given.
    const absent =
      k === 1 ? [] : [...codeword.keys()].filter((position) => position >= k && !symbols.has(position))
    return withScratch(absent.length * size, (scratch) => {
      const parity = absent.map((position, at) => ({
        position,
        symbol: scratch.subarray(at * size, (at + 1) * size),
      }))
      const { frame, computed } = this.#rebuild(word, parity)
      if (k > 1) for (const { position, symbol } of computed) codeword[position] = symbol
      // Framing is one-to-one, so if the frame is a value's, these are the symbols that `encode` gives.
      const value = readFrame(frame, k)
      return value !== undefined && accept(codeword) ? value : undefined
    })
  }

  /**
   * A value whose codeword equals at least `quorum` of the symbols, or undefined. It is sure to be found
   * if at most (m − k)/2 of the m symbols of its length are wrong, as `quorum` ≥ (held + k)/2 implies.
   */
  correct(symbols: ReadonlyMap<number, Uint8Array>, quorum: number): Value | undefined {
    for (const word of this.#wordsOf(symbols)) {
      const right = this.#dropWrongSymbols(word, Math.max(quorum, this.k))
      const value = right && this.#interpolate(right.slice(0, this.k))
      if (value !== undefined) return value
    }
    return undefined
  }

  /** Positions come from the committee's order and never from a peer, so a bad one is the caller's mistake. */
  checkPosition(position: number): void {
    if (!Number.isInteger(position) || position < 0 || position >= this.n) {
      throw new RangeError(`A symbol's position must be from 0 to ${this.n - 1}, not ${position}`)
    }
  }

  /** The k data symbols, then `blank` more. Only those that are no slice of the value take new memory. */
  #layOut(value: Value, blank: number): Uint8Array[] {
    const size = this.symbolSize(value?.length ?? 0)
    const symbols: Uint8Array[] = []
    for (let at = 0; value !== null && at + size <= value.length; at += size) {
      symbols.push(new Uint8Array(value.buffer, value.byteOffset + at, size))
    }
    const sliced = symbols.length
    const memory = new Uint8Array((this.k - sliced + blank) * size)
    writeFrameEnd(value, sliced * size, memory.subarray(0, (this.k - sliced) * size))
    for (let at = 0; at < memory.length; at += size) symbols.push(memory.subarray(at, at + size))
    return symbols
  }

  /** Undefined if the k symbols differ in length. */
  #onlyWordOf(symbols: ReadonlyMap<number, Uint8Array>): Word | undefined {
    if (symbols.size !== this.k) {
      throw new RangeError(`Erasure decoding takes exactly ${this.k} symbols, not ${symbols.size}`)
    }
    const words = this.#wordsOf(symbols)
    return words.length === 1 ? words[0] : undefined
  }

  /** The symbols grouped by length, in an order that does not depend on the map's. */
  #wordsOf(symbols: ReadonlyMap<number, Uint8Array>): Word[] {
    for (const position of symbols.keys()) this.checkPosition(position)
    const words = new Map<number, Word[number][]>()
    for (let position = 0; position < this.n; position++) {
      const symbol = symbols.get(position)
      if (symbol === undefined) continue
      const word = words.get(symbol.length)
      if (word === undefined) words.set(symbol.length, [{ position, symbol }])
      else word.push({ position, symbol })
    }
    return [...words.values()]
  }

  /** At least `needed` symbols of the word that belong to one codeword, if they can be found. */
  #dropWrongSymbols(word: Word, needed: number): Word | undefined {
    const { k } = this
    let column: number | undefined = 0
    while (word.length >= needed) {
      if (word.length === k) return word
      const positions = word.map(({ position }) => position)
      const symbols = word.map(({ symbol }) => symbol)
      const matrix = interpolationMatrix(positions.slice(0, k), positions.slice(k))
      column = this.#kernel.firstMismatch(matrix, symbols.slice(0, k), symbols.slice(k), column)
      if (column === undefined) return word
      if (word.length === needed) break

      const at = column++
      const bytes = symbols.map((symbol) => symbol[at])
      const wrong = locateErrors(positions, bytes, k)
      if (wrong === undefined) break
      word = word.filter(({ position }) => !wrong.includes(position))
    }
    return undefined
  }

  #interpolate(word: Word): Value | undefined {
    return readFrame(this.#rebuild(word, []).frame, this.k)
  }

  /** From k symbols, computes the frame's data symbols that are not among them, and overwrites those of `parity`. */
  #rebuild(word: Word, parity: Word): { frame: Uint8Array; computed: Word } {
    const size = word[0].symbol.length
    const frame = new Uint8Array(this.k * size)
    for (const { position, symbol } of word) if (position < this.k) frame.set(symbol, position * size)

    const positions = word.map(({ position }) => position)
    const computed = this.#dataPositions
      .filter((position) => !positions.includes(position))
      .map((position): Word[number] => ({
        position,
        symbol: frame.subarray(position * size, (position + 1) * size),
      }))
      .concat(parity)
    if (computed.length > 0) {
      this.#kernel.multiply(
        interpolationMatrix(
          positions,
          computed.map(({ position }) => position),
        ),
        word.map(({ symbol }) => symbol),
        computed.map(({ symbol }) => symbol),
      )
    }
    return { frame, computed }
  }
}
