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

/** Shares by place, and the member that sent them. */
type Offer = [from: number, shares: Iterable<[place: number, share: Uint8Array]>]

class Toss {
  readonly senders = new Tally()
  readonly unchecked: Offer[] = []
  readonly checked = new Map<number, Uint8Array>()
  /** How many shares have come, good or bad. */
  offered = 0
  coin: Uint8Array | undefined

  constructor(readonly name: Uint8Array) {}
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
    const { protocol, coinKeys } = scope.context.member
    // Outside `recursive`, every p stands for the whole committee.
    const p = protocol === 'recursive' ? scope.group.p : 1
    const key = coinKeys.get(p)
    if (key === undefined) throw new Error(`This member has no coin key for the set S_${p}`)
    this.key = key
    this.channel = scope.open(COIN, (from, message) => this.receive(from, message))
  }

  /** Releases this member's share, and gives the coin once t + 1 good shares are in. */
  ask(round: number): Uint8Array | undefined {
    const toss = this.toss(round)
    if (!toss.senders.has(this.scope.self)) {
      this.lastAsked = round
      this.channel.broadcast({ round, share: this.key.share(toss.name) })
    }
    return this.combine(round)
  }

  /** Gives the coin once t + 1 good shares are in, and releases nothing. */
  combine(round: number): Uint8Array | undefined {
    const { t } = this.scope
    const toss = this.tosses.get(round)
    if (toss === undefined || toss.offered <= t) return undefined
    while (toss.checked.size <= t) {
      const next = toss.unchecked.shift()
      if (next === undefined) return undefined
      this.check(toss, next)
    }
    toss.coin ??= this.key.combine(toss.name, toss.checked)
    return toss.coin
  }

  /** How many members have sent their own share, good or bad. */
  senders(round: number): number {
    return this.tosses.get(round)?.senders.size ?? 0
  }

  /** t + 1 good shares of a coin that is known. */
  sharesOf(round: number): [place: number, share: Uint8Array][] {
    return [...this.toss(round).checked].slice(0, this.scope.t + 1)
  }

  /** Takes shares from `from`, its own or others'. It answers for all of them. */
  offer(round: number, from: number, shares: ReadonlyMap<number, Uint8Array>): void {
    const toss = this.toss(round)
    toss.offered += shares.size
    toss.unchecked.push([from, shares])
  }

  private check(toss: Toss, [from, shares]: Offer): void {
    for (const [place, share] of shares) {
      if (toss.checked.has(place)) continue
      if (!this.key.verify(toss.name, place, share)) {
        this.channel.blame(from, 'invalid')
        return
      }
      toss.checked.set(place, share)
    }
  }

  private receive(from: number, { round, share }: Plain<CoinMessage>): Refusal | undefined {
    if (share.length !== COIN_SHARE_SIZE) return 'malformed'
    if ((this.purpose === 'election') !== (round === 0)) return 'misplaced'
    if (round > this.lastAsked + ROUNDS_AHEAD) return 'early'
    const toss = this.toss(round)
    if (!toss.senders.add(from)) return 'repeated'
    toss.offered++
    if (from === this.scope.self) toss.checked.set(from, share)
    else toss.unchecked.push([from, [[from, share]]])
  }

  private toss(round: number): Toss {
    let toss = this.tosses.get(round)
    if (toss === undefined) {
      const { context, group, theta } = this.scope
      const { purpose } = this
      toss = new Toss(coinName(context.member.fingerprint, context.id, { p: group.p, theta, purpose, round }))
      this.tosses.set(round, toss)
    }
    return toss
  }
}
