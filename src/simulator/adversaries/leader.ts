import { permutation } from '../../../protocols/election/permutation.ts'
import { CoinWatch } from '../coin-watch.ts'
import { leafLeaders } from '../leaders.ts'
import type { Adversary, Plan } from '../opponent.ts'
import { selective, silent } from './omissions.ts'
import { corruptSymbols } from './symbols.ts'
import { flip } from './votes.ts'

/**
 * Keeps some of its corruptions back until it knows who leads, and spends them on the first leaders.
 * What those have in flight is taken back, and from then on they are silent or lie.
 *
 * In `hash` and `relaxed` it learns the order from the election's shares, before any honest member if
 * it holds shares of its own. In `recursive` the order is public, and it strikes once a leader has spoken.
 */
export const corruptLeader: Plan<Adversary> = (stage, wire) => {
  const { random, committee, settings } = stage
  const { hash } = stage.members[0]
  let reserve = random.chance() ? settings.faulty : 1 + random.below(settings.faulty)
  for (const member of [...stage.faulty].slice(0, reserve)) stage.setFaulty(member, false)
  const { tamper = () => undefined } = random.pick([silent, selective, flip, corruptSymbols])(stage, wire)
  const watch = new CoinWatch(stage)

  const targets = (order: number[]): number[] =>
    order.filter((member) => !stage.faulty.has(member)).slice(0, reserve)
  const known =
    settings.protocol === 'recursive' ? targets(leafLeaders(stage).map(({ leader }) => leader)) : []
  // In half of the runs its members play by the rules until it strikes, to hurry the election.
  let hostile = random.chance()

  function strike(member: number): void {
    reserve--
    hostile = true
    wire.corrupt(member)
  }

  return {
    tamper: (packet, to, copy) => (hostile ? tamper(packet, to, copy) : packet.frame.message),
    overhear(packet) {
      if (known.includes(packet.from) && random.chance(0.3)) strike(packet.from)
      const learnt = watch.hear(packet)
      if (learnt?.round === 0) targets(permutation(hash, learnt.coin, committee.n)).forEach(strike)
    },
  }
}
