/** The order in which this member got the values that it keeps, so that the oldest can be found without a search. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import type { Ledger } from '../store/ledger.ts'

const PREFIX = 'order/'
/** Holds the next place, in decimal. */
const COUNT_KEY = 'order-count'
const PLACE_WIDTH = 12
const keyOf = (place: number): string => PREFIX + place.toString(16).padStart(PLACE_WIDTH, '0')

export class Order {
  private known: number | undefined

  constructor(private readonly ledger: Ledger) {}

  /** How many have ever been added. */
  get count(): number {
    this.known ??= Number(toText(this.ledger.latest(COUNT_KEY) ?? new Uint8Array(0)))
    return this.known
  }

  add(id: string): void {
    const place = this.count
    this.known = place + 1
    this.ledger.put(keyOf(place), fromString(id))
    this.ledger.put(COUNT_KEY, fromString(`${this.known}`))
  }

  remove(place: number): void {
    this.ledger.delete(keyOf(place))
  }

  /** Those that are on disk with a place below `end`, the oldest first. */
  async *before(end: number): AsyncGenerator<[place: number, id: string]> {
    for await (const [key, id] of this.ledger.entries(PREFIX)) {
      const place = Number.parseInt(key.slice(PREFIX.length), 16)
      if (place >= end) return
      yield [place, toText(id)]
    }
  }
}
