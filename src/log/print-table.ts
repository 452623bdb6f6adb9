/** The prints of the latest leaves, in a chained hash table of nine or ten bytes an entry. */

/** The table grows and shrinks by chunks of this many entries, so that it is never copied whole. */
const CHUNK = 2 ** 14
const MEAN_CHAIN = 4

export class PrintTable {
  /** The index after the last that it holds. */
  end: number

  /** Two words for each entry: its print, and 1 + the index before it in its chain, or 0. */
  private readonly chunks: Uint32Array[] = [new Uint32Array(16)]
  /** By the low bits of a print: 1 + the last index of the chain, or 0. */
  private chains = new Uint32Array(4)

  /** `start` is the first index that it holds. */
  constructor(public start = 0) {
    this.end = start
  }

  /** The highest index below `before` that has this print. `before` is `end`, or what the last call gave. */
  find(print: number, before: number): number | undefined {
    let next = before === this.end ? this.chains[print & (this.chains.length - 1)] : this.word(before, 1)
    for (; next > this.start; next = this.word(next - 1, 1))
      if (this.word(next - 1, 0) === print) return next - 1
  }

  printAt(index: number): number {
    return this.word(index, 0)
  }

  add(print: number): void {
    const place = this.end++ - this.start
    const [number, cell] = [Math.floor(place / CHUNK), 2 * (place % CHUNK)]
    if (number === this.chunks.length) this.chunks.push(new Uint32Array(2 * CHUNK))
    else if (cell === this.chunks[number].length) {
      const larger = new Uint32Array(2 * cell)
      larger.set(this.chunks[number])
      this.chunks[number] = larger
    }
    this.chunks[number][cell] = print
    if (place < MEAN_CHAIN * this.chains.length) this.chain(this.end - 1)
    else this.rechain(2 * this.chains.length)
  }

  /** Forgets the first `count` entries, which are whole chunks. */
  drop(count: number): void {
    this.chunks.splice(0, count / CHUNK)
    this.start += count
    const { length } = this.chains
    if (length > count && length > this.end - this.start) this.rechain(length / 2)
  }

  private word(index: number, which: 0 | 1): number {
    const place = index - this.start
    return this.chunks[Math.floor(place / CHUNK)][2 * (place % CHUNK) + which]
  }

  private rechain(length: number): void {
    this.chains = new Uint32Array(length)
    for (let index = this.start; index < this.end; index++) this.chain(index)
  }

  private chain(index: number): void {
    const place = index - this.start
    const chunk = this.chunks[Math.floor(place / CHUNK)]
    const cell = 2 * (place % CHUNK)
    const bucket = chunk[cell] & (this.chains.length - 1)
    chunk[cell + 1] = this.chains[bucket]
    this.chains[bucket] = index + 1
  }
}
