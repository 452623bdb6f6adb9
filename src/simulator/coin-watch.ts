/** What the opponent knows of the coins: each one as soon as its own shares and those sent make t + 1. */
import { COIN, coinName } from '../../protocols/coin/coin.ts'
import type { CoinKey } from '../../protocols/coin/key.ts'
import { entry } from './collections.ts'
import { type Packet, read } from './opponent.ts'
import type { Stage } from './stage.ts'

/** Round 0 is the election. */
export interface Toss {
  readonly p: number
  readonly theta: number
  readonly round: number
}

export function nameOf(stage: Stage, toss: Toss): Uint8Array {
  const purpose = toss.round === 0 ? 'election' : 'agreement'
  return coinName(stage.members[0].fingerprint, stage.id, { ...toss, purpose })
}

export function keyOf(stage: Stage, member: number, p: number): CoinKey {
  return stage.members[member].coinKeys.get(stage.group(p).p) as CoinKey
}

export class CoinWatch {
  private readonly shares = new Map<string, Map<number, Uint8Array>>()

  constructor(private readonly stage: Stage) {}

  /** Takes an honest message. Returns a coin if this is the share that gives it away. */
  hear({ from, frame }: Packet): { round: number; coin: Uint8Array } | undefined {
    const message = read(frame, COIN)
    if (message === undefined) return undefined
    const { stage } = this
    const { p, theta } = frame
    const { round, share } = message
    const group = stage.group(p)
    const shares = entry(this.shares, `${p} ${theta} ${round}`, () => new Map<number, Uint8Array>())
    if (shares.size > group.t) return undefined

    const name = nameOf(stage, { p, theta, round })
    shares.set(from - group.first, share)
    for (const member of stage.faultyIn(group)) {
      entry(shares, member - group.first, () => keyOf(stage, member, p).share(name))
    }
    // Combining uses nothing secret, so any member's key will do.
    return shares.size > group.t ? { round, coin: keyOf(stage, from, p).combine(name, shares) } : undefined
  }
}
