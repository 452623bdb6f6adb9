/**
 * The common coins of one tuple: one for an election, or one per round of a binary agreement.
 *
 * SHARE(round, s) says "s is my share of this coin". t + 1 shares give the coin, so the faulty
 * members learn nothing until an honest one has asked. A member releases its share only when a rule
 * asks, and checks only as many of the others' as it needs.
 */
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { Tally } from '../core/tally.ts'
import { COIN_SHARE_SIZE, type CoinKey } from './key.ts'
import { CoinMessage } from './messages.pb.ts'

export const COIN = subProtocol<CoinMessage>('coin', CoinMessage)

/** How many rounds past its own a member holds messages for. */
export const ROUNDS_AHEAD = 16

const PURPOSES = { election: 0, agreement: 1 } as const
type Purpose = keyof typeof PURPOSES

/** Fields of fixed width and then the ID, so that no two coins share a name. */
export function coinName(
  fingerprint: Uint8Array,
  id: string,
  { p, theta, purpose, round }: { p: number; theta: number; purpose: Purpose; round: number },
): Uint8Array {
  const fields = Uint8Array.of(p, theta, PURPOSES[purpose], round >>> 24, round >>> 16, round >>> 8, round)
  return concat([fingerprint, fields, fromString(id)])
}

class Toss {
  readonly senders = new Tally()
  readonly unchecked: [place: number, share: Uint8Array][] = []
  readonly checked = new Map<number, Uint8Array>()
  /** Set once this member has asked. */
  name: Uint8Array | undefined
  coin: Uint8Array | undefined
}

export class Coins {
  private readonly channel: Channel<Plain<CoinMessage>>
  private readonly key: CoinKey
  private readonly tosses = new Map<number, Toss>()
  private lastAsked = 0

  constructor(
    private readonly scope: Scope,
    private readonly purpose: Purpose,
  ) {
    const key = scope.context.member.coinKeys.get(scope.group.p)
    if (key === undefined) throw new Error(`This member has no coin key for the set S_${scope.group.p}`)
    this.key = key
    this.channel = scope.open(COIN, (from, message) => this.receive(from, message))
  }

  /** Releases this member's share, and gives the coin once t + 1 good shares are in. */
  ask(round: number): Uint8Array | undefined {
    const { context, group, theta, t } = this.scope
    const toss = this.toss(round)
    if (toss.name === undefined) {
      const { purpose } = this
      toss.name = coinName(context.member.fingerprint, context.id, { p: group.p, theta, purpose, round })
      this.lastAsked = round
      this.channel.broadcast({ round, share: this.key.share(toss.name) })
    }
    while (toss.coin === undefined) {
      if (toss.checked.size > t) {
        toss.coin = this.key.combine(toss.name, toss.checked)
        break
      }
      const next = toss.unchecked.shift()
      if (next === undefined) break
      if (this.key.verify(toss.name, ...next)) toss.checked.set(...next)
      else this.channel.blame(next[0], 'invalid')
    }
    return toss.coin
  }

  private receive(from: number, { round, share }: Plain<CoinMessage>): Refusal | undefined {
    if (share.length !== COIN_SHARE_SIZE) return 'malformed'
    if ((this.purpose === 'election') !== (round === 0)) return 'misplaced'
    if (round > this.lastAsked + ROUNDS_AHEAD) return 'early'
    const toss = this.toss(round)
    if (!toss.senders.add(from)) return 'repeated'
    if (from === this.scope.self) toss.checked.set(from, share)
    else toss.unchecked.push([from, share])
  }

  private toss(round: number): Toss {
    const toss = this.tosses.get(round) ?? new Toss()
    this.tosses.set(round, toss)
    return toss
  }
}
