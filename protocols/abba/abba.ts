/**
 * Binary agreement (ABBA): Mostéfaoui, Moumen and Raynal's, with a confirmation step.
 *
 * - BVAL(r, b): "b is my estimate, or t + 1 members sent it". t + 1 include an honest one, so only
 *   honest estimates spread; 2t + 1 include t + 1 honest ones, so a bit in one `bin` reaches all.
 * - AUX(r, b): "b was first in my `bin`". Two sets of n − t overlap in an honest member, so honest
 *   members never end a round with {0} and {1}.
 * - CONF(r, vals): "these are the bits of my n − t AUX". It fixes which lone bit the round can end
 *   with before any honest member releases its coin share. Without it, a scheduler that learns the
 *   coin early can always steer some members to the other bit.
 * - TERM(b): "I decided b". t + 1 include an honest one; at 2t + 1 all will see t + 1, so one may stop.
 *
 * Rounds 0 and 1 have the fixed coins 1 and 0: members that all start alike toss no coin at all.
 */
import { Coins, ROUNDS_AHEAD } from '../coin/coin.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { BitVotes } from '../core/tally.ts'
import { AbbaMessage } from './messages.pb.ts'
import { type Bits, BOTH, only, Round } from './round.ts'

export const ABBA = subProtocol<AbbaMessage>('abba', AbbaMessage)

/**
 * In a set with too many faults, the faulty members could lead an honest one through rounds without
 * end, and use up the message numbers that it needs in the other sets. Any other set gets this far
 * with a chance below 2^-100.
 */
export const MAX_ROUNDS = 128

const BITS = [true, false]
const FIXED_COINS = [true, false]

export class Abba {
  output: boolean | undefined
  round = 0

  private readonly channel: Channel<AbbaMessage>
  private readonly coins: Coins
  private readonly rounds = new Map<number, Round>()
  private readonly term = new BitVotes()
  private estimate: boolean | undefined

  constructor(private readonly scope: Scope) {
    this.channel = scope.open(ABBA, (from, message) => this.receive(from, message))
    this.coins = new Coins(scope, 'agreement')
  }

  /** Whether any member has voted. */
  get begun(): boolean {
    return this.rounds.size > 0
  }

  /** Only the first input counts. */
  input(bit: boolean): void {
    this.estimate ??= bit
  }

  advance(): void {
    const { t } = this.scope
    for (const bit of BITS) {
      if (this.term.count(bit) >= t + 1) this.decide(bit)
      if (this.term.count(bit) >= 2 * t + 1) return
    }
    for (const [number, round] of this.rounds) this.relay(number, round)
    while (this.estimate !== undefined && this.playRound(this.estimate)) this.round++
  }

  /** Step 1, which goes on in rounds already left. */
  private relay(number: number, round: Round): void {
    const { t, self } = this.scope
    for (const bit of BITS) {
      if (round.bval[Number(bit)].size >= t + 1) this.sendBval(number, round, bit)
      if (round.bval[Number(bit)].size < 2 * t + 1) continue
      round.bin |= only(bit)
      if (round.aux.senders.has(self)) continue
      this.scope.vote()
      this.channel.broadcast({ round: number, aux: bit })
    }
  }

  /** Steps 2 to 4. Returns whether the round is over. */
  private playRound(estimate: boolean): boolean {
    if (this.round === MAX_ROUNDS) return false
    const round = this.roundAt(this.round)
    // A member that has decided plays on only for those that have not.
    if (this.output !== undefined && round.bval[0].size + round.bval[1].size === 0) return false
    this.sendBval(this.round, round, estimate)

    round.vals ??= this.confirmedBits(round)
    if (round.vals === undefined) return false
    const coin = this.coin()
    if (coin === undefined) return false

    this.estimate = round.vals === BOTH ? coin : round.vals === only(true)
    if (round.vals === only(coin)) this.decide(coin)
    return true
  }

  private confirmedBits(round: Round): Bits | undefined {
    const { n, t, self } = this.scope
    const vals = round.aux.unionWithin(round.bin, n - t)
    if (vals === undefined || this.round < FIXED_COINS.length) return vals
    if (!round.conf.senders.has(self)) this.channel.broadcast({ round: this.round, conf: vals })
    return round.conf.unionWithin(round.bin, n - t)
  }

  private coin(): boolean | undefined {
    if (this.round < FIXED_COINS.length) return FIXED_COINS[this.round]
    const coin = this.coins.ask(this.round)
    return coin && (coin[0] & 1) === 1
  }

  private decide(bit: boolean): void {
    if (this.output !== undefined) return
    this.output = bit
    this.channel.broadcast({ round: 0, term: bit })
  }

  private sendBval(number: number, round: Round, bit: boolean): void {
    if (!round.bval[Number(bit)].has(this.scope.self)) this.channel.broadcast({ round: number, bval: bit })
  }

  private receive(from: number, { round, bval, aux, conf, term }: AbbaMessage): Refusal | undefined {
    if (term !== undefined) return this.term.add(from, term) ? undefined : 'repeated'
    if (round > this.round + ROUNDS_AHEAD) return 'early'
    let fresh: boolean
    if (bval !== undefined) fresh = this.roundAt(round).bval[Number(bval)].add(from)
    else if (aux !== undefined) fresh = this.roundAt(round).aux.add(from, only(aux))
    else if (conf === undefined || conf === 0 || conf > BOTH) return 'malformed'
    else if (round < FIXED_COINS.length) return 'misplaced'
    else fresh = this.roundAt(round).conf.add(from, conf)
    return fresh ? undefined : 'repeated'
  }

  private roundAt(number: number): Round {
    let round = this.rounds.get(number)
    if (round === undefined) {
      round = new Round()
      this.rounds.set(number, round)
    }
    return round
  }
}
