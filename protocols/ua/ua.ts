/**
 * Unique agreement (UA; Algorithm 4, phases 1 and 2): members compare values by two symbols each.
 *
 * - SYMBOL(y_j, y_i): the sender's symbols at the receiver's place and at its own. The sender
 *   matches if the receiver's value has the same two.
 * - SI1(1): "n − e members match me". SI1(0): "t + 1 do not".
 * - SI2(1): "n − e members match me and sent SI1(1)". SI2(0): "t + 1 fail in one or the other".
 *
 * With k = ⌊e/3⌋ + 1, two codewords agree in at most ⌊e/3⌋ places. Then at most two values reach an
 * honest SI1(1), and one an honest SI2(1); docs/spec/unique-agreement.md has the count. If all honest members
 * hold one value, all send SI2(1).
 */
import { Code, type Value } from '../coding/reed-solomon.ts'
import { equalBytes } from '../core/bytes.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { BitVotes, Tally } from '../core/tally.ts'
import { UaMessage } from './messages.pb.ts'

export const UA = subProtocol<UaMessage>('ua', UaMessage, { payloads: 2 })

export class Ua {
  readonly code: Code
  value: Value | undefined
  /** Each member's SYMBOL. */
  readonly pairs = new Map<number, { receiver: Uint8Array; sender: Uint8Array }>()
  /** Counted as sent, whether or not the sender matches. */
  readonly si2 = new BitVotes()

  private readonly channel: Channel<Plain<UaMessage>>
  private readonly si1 = new BitVotes()
  private readonly matches = new BitVotes()
  /** The members that match and sent SI1(1), and those that mismatch or sent SI1(0). */
  private readonly supporters = new Tally()
  private readonly opponents = new Tally()
  private symbols: Uint8Array[] | undefined

  /** `e` is how many members may fail to match in a success: t in `recursive`, 2t in `relaxed`. */
  constructor(
    private readonly scope: Scope,
    private readonly e: number,
  ) {
    this.code = Code.of(scope.n, Math.floor(e / 3) + 1)
    this.channel = scope.open(UA, (from, message) => this.receive(from, message))
  }

  /** Only the first input counts. */
  input(value: Value): void {
    if (this.symbols !== undefined) return
    this.value = value
    this.symbols = this.code.encode(value)
    for (const place of this.pairs.keys()) this.classify(place)

    const sender = this.symbols[this.scope.self]
    if (this.code.k === 1) this.channel.broadcast({ symbol: { receiver: sender } })
    else {
      this.symbols.forEach((receiver, place) => {
        this.channel.send(place, {
          symbol: equalBytes(receiver, sender) ? { receiver } : { receiver, sender },
        })
      })
    }
  }

  advance(): void {
    const { n, t, self } = this.scope
    if (!this.si1.has(self)) {
      if (this.matches.ones.size >= n - this.e) this.channel.broadcast({ si1: true })
      else if (this.matches.zeros.size >= t + 1) this.channel.broadcast({ si1: false })
    }
    if (!this.si2.has(self)) {
      if (this.si1.ones.has(self) && this.supporters.size >= n - this.e) this.channel.broadcast({ si2: true })
      else if (this.si1.zeros.has(self) || this.opponents.size >= t + 1) {
        this.channel.broadcast({ si2: false })
      }
    }
  }

  /** A member neither matches nor mismatches until there are both an input and its SYMBOL. */
  private classify(place: number): void {
    const { symbols } = this
    const pair = this.pairs.get(place)
    if (symbols !== undefined && pair !== undefined && !this.matches.has(place)) {
      const matches =
        equalBytes(pair.receiver, symbols[this.scope.self]) && equalBytes(pair.sender, symbols[place])
      this.matches.add(place, matches)
    }
    if (this.matches.ones.has(place) && this.si1.ones.has(place)) this.supporters.add(place)
    if (this.matches.zeros.has(place) || this.si1.zeros.has(place)) this.opponents.add(place)
  }

  private receive(from: number, { symbol, si1, si2 }: Plain<UaMessage>): Refusal | undefined {
    if (symbol !== undefined) {
      const { receiver, sender = receiver } = symbol
      if (!this.scope.fits(this.code, receiver) || !this.scope.fits(this.code, sender)) return 'oversized'
      if (this.pairs.has(from)) return 'repeated'
      this.pairs.set(from, { receiver, sender })
    } else if (si1 !== undefined) {
      if (!this.si1.add(from, si1)) return 'repeated'
    } else if (si2 !== undefined) {
      if (!this.si2.add(from, si2)) return 'repeated'
    } else return 'malformed'
    this.classify(from)
  }
}
