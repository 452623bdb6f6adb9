/** What a member has heard in one round of binary agreement. The rules that read it are in abba.ts. */
import { Tally } from '../core/tally.ts'

/** A set of bits: 0 is empty, 1 is {0}, 2 is {1}, 3 is {0, 1}. */
export type Bits = number

export const BOTH: Bits = 3

export function only(bit: boolean): Bits {
  return bit ? 2 : 1
}

/** One set of bits from each member, of which the first stands. */
class SetVotes {
  readonly senders = new Tally()
  private readonly counts = [0, 0, 0, 0]

  add(place: number, bits: Bits): boolean {
    if (!this.senders.add(place)) return false
    this.counts[bits]++
    return true
  }

  /** The union of the sets that lie in `bin`, once `quorum` members have sent such a set. */
  unionWithin(bin: Bits, quorum: number): Bits | undefined {
    let members = 0
    let union = 0
    for (let bits = 1; bits <= BOTH; bits++) {
      if ((bits & bin) !== bits || this.counts[bits] === 0) continue
      members += this.counts[bits]
      union |= bits
    }
    return members >= quorum ? union : undefined
  }
}

/** What a member has heard and concluded in one round of binary agreement. */
export class Round {
  /** The senders of BVAL, by bit. */
  readonly bval = [new Tally(), new Tally()]
  readonly aux = new SetVotes()
  readonly conf = new SetVotes()
  /** The bits with 2t + 1 BVAL. */
  bin: Bits = 0
  /** Fixed before the coin is asked for. */
  vals: Bits | undefined
}
