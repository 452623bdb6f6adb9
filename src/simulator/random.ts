/** The simulator's only source of chance (sfc32), so that a seed fixes a whole run. Not for secrets. */
export class Random {
  private a = 0x9e3779b9 | 0
  private b: number
  private c: number
  private counter = 1

  /** Different streams of one seed are unrelated. */
  constructor(seed: number, stream = 0) {
    this.b = seed | 0
    this.c = stream | 0
    for (let round = 0; round < 12; round++) this.word()
  }

  word(): number {
    const sum = (this.a + this.b + this.counter) | 0
    this.counter = (this.counter + 1) | 0
    this.a = this.b ^ (this.b >>> 9)
    this.b = (this.c + (this.c << 3)) | 0
    this.c = (((this.c << 21) | (this.c >>> 11)) + sum) | 0
    return sum >>> 0
  }

  /** Strictly between 0 and 1. */
  fraction(): number {
    return (this.word() + 0.5) / 2 ** 32
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit)
  }

  chance(probability = 0.5): boolean {
    return this.fraction() < probability
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)]
  }

  shuffled<Item>(items: Iterable<Item>): Item[] {
    const order: Item[] = []
    for (const item of items) {
      const at = this.below(order.length + 1)
      order.push(order[at])
      order[at] = item
    }
    return order
  }

  bytes(length: number): Uint8Array {
    const bytes = new Uint8Array(length)
    for (let at = 0, word = 0; at < length; at++, word >>>= 8) {
      if (at % 4 === 0) word = this.word()
      bytes[at] = word
    }
    return bytes
  }
}
