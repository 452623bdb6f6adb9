/**
 * The election of `hash` and `relaxed` (the last rules of Algorithms 6 and 9).
 *
 * - ELECTION: "my own dispersal is complete".
 * - CONFIRM: "n − t members said so, or t + 1 confirmed". Behind an honest CONFIRM stand n − 2t
 *   complete honest dispersals, and 2t + 1 CONFIRM at one member bring 2t + 1 to all.
 *
 * Only then is the coin asked for, so the order of leaders is unknown until those dispersals are
 * fixed. It is one permutation rather than n draws, which could all miss them.
 */
import { COIN, Coins } from '../coin/coin.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { Tally } from '../core/tally.ts'
import { ElectionMessage } from './messages.pb.ts'
import { permutation } from './permutation.ts'

export const ELECTION = subProtocol<ElectionMessage>('election', ElectionMessage)

export class Election {
  /** The members in the order in which they lead. */
  output: number[] | undefined

  private readonly channel: Channel<ElectionMessage>
  private readonly coins: Coins
  private readonly complete = new Tally()
  private readonly confirmed = new Tally()

  constructor(private readonly scope: Scope) {
    this.channel = scope.open(ELECTION, (from, message) => this.receive(from, message))
    this.coins = new Coins(scope, 'election')
    scope.expect([ELECTION, COIN])
  }

  advance(dispersed: boolean): void {
    const { n, t, self, context } = this.scope
    if (dispersed && !this.complete.has(self)) this.channel.broadcast({ election: true })
    const due = this.complete.size >= n - t || this.confirmed.size >= t + 1
    if (due && !this.confirmed.has(self)) this.channel.broadcast({ confirm: true })

    if (this.output !== undefined || this.confirmed.size < 2 * t + 1) return
    const coin = this.coins.ask(0)
    if (coin !== undefined) this.output = permutation(context.member.hash, coin, n)
  }

  waitingFor(): string {
    const { n, t, self } = this.scope
    if (!this.confirmed.has(self)) return `${this.complete.size} of ${n - t} complete dispersals`
    if (this.confirmed.size < 2 * t + 1) return `${this.confirmed.size} of ${2 * t + 1} confirmations`
    return "the election's coin"
  }

  private receive(from: number, { election, confirm }: ElectionMessage): Refusal | undefined {
    if (!election && !confirm) return 'malformed'
    if (!(election ? this.complete : this.confirmed).add(from)) return 'repeated'
  }
}
