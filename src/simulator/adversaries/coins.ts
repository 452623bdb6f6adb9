/** Faulty members whose coin shares are wrong, and come first so that they are the first to be used. */
import { COIN } from '../../../protocols/coin/coin.ts'
import { keyOf, nameOf, type Toss } from '../coin-watch.ts'
import { isNew } from '../collections.ts'
import { type Adversary, type Plan, read, type Wire } from '../opponent.ts'
import type { Stage } from '../stage.ts'
import { selective } from './omissions.ts'

/** Answers the first honest share of each coin. Withholding votes brings on the rounds that toss one. */
function forging(
  stage: Stage,
  wire: Wire,
  forge: (member: number, toss: Toss, honestShare: Uint8Array) => Uint8Array,
): Adversary {
  const { tamper } = selective(stage, wire)
  const seen = new Set<string>()
  return {
    tamper: (packet, to, copy) => (packet.frame.protocol === COIN ? undefined : tamper?.(packet, to, copy)),
    overhear({ frame }) {
      const { p, theta } = frame
      const message = read(frame, COIN)
      if (message === undefined || !isNew(seen, `${p} ${theta} ${message.round}`)) return
      const { round } = message
      const group = stage.group(p)
      for (const member of stage.faultyIn(group)) {
        for (const to of stage.honestIn(group)) {
          wire.forge(member, [to], frame, { round, share: forge(member, { p, theta, round }, message.share) })
        }
      }
    },
  }
}

/** A right share with one bit changed, or noise, or zeros, or too few bytes. */
export const badCoin: Plan<Adversary> = (stage, wire) =>
  forging(stage, wire, (member, toss, { length }) => {
    const { random } = stage
    if (random.chance(0.4)) {
      return random.pick([random.bytes(length), new Uint8Array(length), random.bytes(length - 1)])
    }
    const share = Uint8Array.from(keyOf(stage, member, toss.p).share(nameOf(stage, toss)))
    share[random.below(length)] ^= 1 << random.below(8)
    return share
  })

/** A share that holds, but for another member, round, tuple or instance. */
export const replayCoin: Plan<Adversary> = (stage, wire) =>
  forging(stage, wire, (member, toss, honestShare) => {
    const { random } = stage
    if (random.chance(0.4)) return honestShare
    const name = random.pick([
      nameOf(stage, { ...toss, round: toss.round === 0 ? 2 : toss.round - 1 }),
      nameOf(stage, { ...toss, theta: toss.theta ^ 1 }),
      nameOf(stage, toss).subarray(0, -1),
    ])
    return keyOf(stage, member, toss.p).share(name)
  })
