/**
 * The election of `hash` and `relaxed` (the last rules of Algorithms 6 and 9).
 *
 * - ELECTION: "my own dispersal is complete".
 * - CONFIRM: "n − t members said so, or t + 1 confirmed". Behind an honest CONFIRM stand n − 2t
 *   complete honest dispersals, and 2t + 1 CONFIRM at one member bring 2t + 1 to all.
 *
 * A member releases its share of the coin only when it knows of n − 2t complete honest dispersals: it has
 * sent CONFIRM, or its dispersal tells it so directly, or the coin is out, which took an honest share. So the
 * order of leaders is unknown until those dispersals are fixed. It is one permutation rather than n draws,
 * which could all miss them.
 *
 * - SHARES: "these t + 1 shares give the coin". One honest share and the faulty ones can give the coin to
 *   one member alone. Unless 2t + 1 members have sent theirs, it cannot count on the others getting the coin,
 *   so it passes it on. That is all that they need of it, and it sends no further ELECTION or CONFIRM.
 */
import { concat } from 'uint8arrays/concat'
import { COIN, Coins } from '../coin/coin.ts'
import { COIN_SHARE_SIZE } from '../coin/key.ts'
import type { Wait } from '../core/agreement.ts'
import { fromBitmap, toBitmap } from '../core/bitmap.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { Tally } from '../core/tally.ts'
import { ElectionMessage } from './messages.pb.ts'
import { permutation } from './permutation.ts'

export const ELECTION = subProtocol<ElectionMessage>('election', ElectionMessage)

export class Election {
  /** The members in the order in which they lead. */
  output: number[] | undefined

  private readonly channel: Channel<Plain<ElectionMessage>>
  private readonly coins: Coins
  private readonly complete = new Tally()
  private readonly confirmed = new Tally()
  private readonly passedOn = new Tally()

  constructor(private readonly scope: Scope) {
    this.channel = scope.open(ELECTION, (from, message) => this.receive(from, message))
    this.coins = new Coins(scope, 'election')
    scope.expect([ELECTION, COIN])
  }

  get impatient(): boolean {
    const { t, self } = this.scope
    return this.output !== undefined && this.coins.senders(0) < 2 * t + 1 && !this.passedOn.has(self)
  }

  /** Only while `impatient`. */
  nudge(): void {
    const shares = [...this.coins.sharesOf(0)].sort(([a], [b]) => a - b)
    const holders = toBitmap(shares.map(([place]) => place))
    this.channel.broadcast({ shares: { holders, shares: concat(shares.map(([, share]) => share)) } })
  }

  /** `enough`: n − t dispersals are known to be complete. */
  advance(dispersed: boolean, enough = false): void {
    const { n, t, self, context } = this.scope
    if (this.output !== undefined && !context.replaysFormat1) return
    if (dispersed && !this.complete.has(self)) this.channel.broadcast({ election: true })
    const due = this.complete.size >= n - t || this.confirmed.size >= t + 1
    if (due && !this.confirmed.has(self)) this.channel.broadcast({ confirm: true })

    if (this.output !== undefined) return
    const releases = context.replaysFormat1
      ? this.confirmed.size >= 2 * t + 1
      : enough || this.confirmed.has(self) || this.coins.combine(0) !== undefined
    const coin = releases ? this.coins.ask(0) : undefined
    if (coin !== undefined) this.output = permutation(context.member.hash, coin, n)
  }

  wait(): Wait {
    const { n, t, self } = this.scope
    if (this.confirmed.has(self)) return { words: "the election's coin" }
    return {
      words: `${this.complete.size} of ${n - t} complete dispersals`,
      members: this.complete.lacking(n),
    }
  }

  private receive(from: number, { election, confirm, shares }: Plain<ElectionMessage>): Refusal | undefined {
    if (election || confirm)
      return (election ? this.complete : this.confirmed).add(from) ? undefined : 'repeated'
    if (shares === undefined) return 'malformed'
    const { n, t } = this.scope
    const holders = fromBitmap(shares.holders, n)
    if (holders?.length !== t + 1 || shares.shares.length !== (t + 1) * COIN_SHARE_SIZE) return 'malformed'
    if (!this.passedOn.add(from)) return 'repeated'
    const shareAt = (at: number) => shares.shares.subarray(at * COIN_SHARE_SIZE, (at + 1) * COIN_SHARE_SIZE)
    this.coins.offer(0, from, new Map(holders.map((place, at) => [place, shareAt(at)])))
  }
}
