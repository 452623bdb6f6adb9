/**
 * A coin for bulk runs, with the real one's behaviour and none of its security: a share holds for one
 * name and one place, the coin takes t + 1 shares, and a wrong share among them spoils it.
 * Every key holds the whole secret, so no real member may ever use one.
 */
import { COIN_SHARE_SIZE, type CoinKey } from '../../protocols/coin/key.ts'
import { equalBytes, HASH_SIZE } from '../../protocols/core/bytes.ts'
import type { Group } from '../../protocols/core/group.ts'
import { entry, range } from './collections.ts'
import { Random } from './random.ts'

/** FNV-1a. */
function digest(start: number, bytes: Uint8Array): number {
  let state = start
  for (let at = 0; at < bytes.length; at++) state = Math.imul(state ^ bytes[at], 0x01000193)
  return state
}

/** A key for each place of the set. */
export function dealFastCoinKeys(group: Group, secret: number): CoinKey[] {
  const shares = new Map<number, Uint8Array[]>()
  const shareOf = (name: Uint8Array, place: number): Uint8Array => {
    const base = digest(secret, name)
    const byPlace = entry(shares, base, () => [])
    byPlace[place] ??= new Random(base, place).bytes(COIN_SHARE_SIZE)
    return byPlace[place]
  }
  const verify: CoinKey['verify'] = (name, place, share) => equalBytes(share, shareOf(name, place))
  const combine: CoinKey['combine'] = (name, given) => {
    if (given.size <= group.t) throw new RangeError(`A coin takes ${group.t + 1} shares, not ${given.size}`)
    let base = digest(secret, name)
    for (const [place, share] of given) if (!verify(name, place, share)) base = digest(base + place, share)
    return new Random(base, -1).bytes(HASH_SIZE)
  }
  return range(group.n).map((place) => ({ share: (name) => shareOf(name, place), verify, combine }))
}
