/**
 * Online error correction, OEC(k, t): the value is known once k + t held symbols equal its codeword's.
 *
 * With at most t wrong symbols, k of those are right, so the value is the right one. And when k + t right
 * symbols are held beside e ≤ t wrong ones, e is within the radius (t + e)/2, so it is found at once.
 */
import type { Code, Value } from './reed-solomon.ts'

export class OnlineDecoder {
  readonly #code: Code
  readonly #quorum: number
  readonly #positions = new Set<number>()
  /** Emptied once the value is known, to let the symbols go. */
  readonly #symbols = new Map<number, Uint8Array>()
  #changed = false
  #output: Value | undefined

  constructor(code: Code, t: number) {
    this.#code = code
    this.#quorum = code.k + t
  }

  has(position: number): boolean {
    return this.#positions.has(position)
  }

  /** Only the first symbol for each position counts. */
  add(position: number, symbol: Uint8Array): void {
    this.#code.checkPosition(position)
    if (this.has(position)) return
    this.#positions.add(position)
    if (this.#output !== undefined) return
    this.#symbols.set(position, symbol)
    this.#changed = true
  }

  /** The value, or undefined while more symbols are needed. Decodes only after a new symbol. */
  get output(): Value | undefined {
    if (this.#changed && this.#symbols.size >= this.#quorum) {
      this.#changed = false
      this.#output = this.#code.correct(this.#symbols, this.#quorum)
      if (this.#output !== undefined) this.#symbols.clear()
    }
    return this.#output
  }
}
