/** The runs of the campaign. Consecutive numbers go through every protocol, adversary and schedule. */
import { committeeGroup, PROTOCOLS } from '../../protocols/core/group.ts'
import { SMALL_SYMBOL } from '../../protocols/hash/retrieval.ts'
import { range } from './collections.ts'
import { Random } from './random.ts'
import { ADVERSARIES, PLACEMENTS, PREDICATES, resolveSettings, SCHEDULES, type Settings } from './settings.ts'

export const COMBINATIONS = PROTOCOLS.length * ADVERSARIES.length * SCHEDULES.length

/**
 * Committee sizes from 4 to 31, each with its share of the runs. A run's cost grows with about n³, and
 * small committees reach rare interleavings soonest. The sizes 3t + 1 and 5t + 1 leave quorums no slack.
 */
const SIZES: [share: number, third: number[], fifth: number[]][] = [
  [0.52, [4, 4, 4, 4, 5, 6], [6, 6, 6, 6, 6, 6, 7, 7, 4, 5]],
  [0.335, [7, 7, 7, 8, 9], [6, 7, 8, 9, 10, 11, 11]],
  [0.11, [10, 10, 11, 12, 13], [11, 11, 12, 13, 14, 15, 16]],
  [0.027, range(8, 14), range(6, 16)],
  [0.008, [...range(10, 22), 31], [...range(10, 22), 31]],
]

/** The settings of run number `seed`. */
export function campaignRun(seed: number): Settings {
  const random = new Random(seed, 1)
  const protocol = PROTOCOLS[seed % PROTOCOLS.length]
  const rest = Math.floor(seed / PROTOCOLS.length)
  const adversary = ADVERSARIES[rest % ADVERSARIES.length]
  const schedule = SCHEDULES[Math.floor(rest / ADVERSARIES.length) % SCHEDULES.length]

  let point = random.fraction()
  const [, third, fifth] =
    SIZES.find(([share]) => {
      point -= share
      return point < 0
    }) ?? SIZES[0]
  const nodes = random.pick(protocol === 'relaxed' ? fifth : third)
  const { t } = committeeGroup(protocol, nodes)
  // Only a member that has lost messages truly depends on its fetch.
  const fetching = adversary === 'false-fetch'
  const upgrade = random.chance(0.06)
  const restarts = !upgrade && random.chance(fetching ? 0.7 : 0.1)
  // Only large shares are echoed to a few members in place of all.
  const large = protocol === 'hash' && nodes < 14 && random.chance(0.25)
  const size = random.chance(0.9) ? 8 + random.below(56) : random.pick([0, 1, 2, 700])
  return resolveSettings({
    protocol,
    adversary,
    schedule,
    nodes,
    seed,
    faulty: t > 1 && random.chance(0.1) ? 1 + random.below(t - 1) : t,
    size: large ? (t + 1) * SMALL_SYMBOL + size : size,
    predicates: upgrade || random.chance(0.4) ? 'steady' : random.pick(PREDICATES.slice(1)),
    abstain: random.chance(adversary === 'selective' ? 0.5 : 0.1) ? 1 + random.below(Math.max(t, 1)) : 0,
    upgrade,
    placement: random.chance() ? 'anywhere' : random.pick(PLACEMENTS),
    coin: random.chance(0.02) ? 'real' : 'fast',
    halting: random.chance(fetching ? 0.9 : 0.45),
    sameValue: random.chance(0.08),
    restartAt: restarts ? 1 + random.below(20 * nodes) : undefined,
  })
}
