/** Counts of votes. Each takes a member once, so that no member weighs more by repeating itself. */
import { equalBytes } from './bytes.ts'

/** Distinct members, by place. Every threshold in the protocols is the size of one of these. */
export class Tally {
  size = 0
  private readonly words: number[] = []

  has(place: number): boolean {
    return ((this.words[place >> 4] ?? 0) & (1 << (place & 15))) !== 0
  }

  /** Returns false, and changes nothing, if the member was already counted. */
  add(place: number): boolean {
    if (this.has(place)) return false
    while (this.words.length <= place >> 4) this.words.push(0)
    this.words[place >> 4] |= 1 << (place & 15)
    this.size++
    return true
  }

  /** The places below `n` that are not counted. */
  lacking(n: number): number[] {
    return Array.from({ length: n }, (_, place) => place).filter((place) => !this.has(place))
  }
}

/** One bit from each member, of which the first stands. */
export class BitVotes {
  readonly zeros = new Tally()
  readonly ones = new Tally()

  has(place: number): boolean {
    return this.zeros.has(place) || this.ones.has(place)
  }

  add(place: number, bit: boolean): boolean {
    return !this.has(place) && (bit ? this.ones : this.zeros).add(place)
  }

  count(bit: boolean): number {
    return (bit ? this.ones : this.zeros).size
  }
}

/** One string of bytes from each member, of which the first stands. Equal strings are kept once. */
export class ByteVotes {
  readonly voters = new Tally()
  private readonly options: { bytes: Uint8Array; voters: Tally }[] = []

  add(place: number, bytes: Uint8Array): boolean {
    if (!this.voters.add(place)) return false
    let option = this.find(bytes)
    if (option === undefined) {
      option = { bytes, voters: new Tally() }
      this.options.push(option)
    }
    return option.voters.add(place)
  }

  votersFor(bytes: Uint8Array): Tally {
    return this.find(bytes)?.voters ?? new Tally()
  }

  /** The bytes that at least `quorum` members gave, if there are any. */
  reaching(quorum: number): Uint8Array | undefined {
    return this.options.find((option) => option.voters.size >= quorum)?.bytes
  }

  private find(bytes: Uint8Array): { bytes: Uint8Array; voters: Tally } | undefined {
    return this.options.find((option) => equalBytes(option.bytes, bytes))
  }
}
