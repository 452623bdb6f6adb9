/** What a seed fixes before a run of a change of members begins. */
import { PROTOCOLS, type Protocol } from '../../../protocols/core/group.ts'
import type { Random } from '../random.ts'

export interface Plan {
  readonly protocol: Protocol
  /** The size of the first committee. */
  readonly n: number
  /** Whether the real `Instance` decides the app's IDs. */
  readonly real: boolean
  /** Whether views go through JSON and their schema, and committees have their real fingerprints. */
  readonly wire: boolean
  readonly changes: number
  /** The chances that something which is due waits for a round, and for long. */
  readonly lag: number
  readonly stall: number
  readonly crashes: number
  /** Whether an epoch's slots stop reaching its members as soon as one of them has moved on. */
  readonly abrupt: boolean
}

const SIZES = [1, 1, 2, 2, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4]

export function planRun(random: Random): Plan {
  const real = random.chance(0.02)
  const large = random.chance(real ? 0.1 : 0.03)
  // `relaxed` bears no fault below six members, and outside the real agreement only t sets it apart.
  const protocol = real || large ? random.pick(PROTOCOLS) : random.pick(['hash', 'recursive'] as const)
  return {
    protocol,
    n: large ? 5 + random.below(3) : random.pick(SIZES),
    real,
    wire: random.chance(0.01),
    changes: random.chance(0.25) ? random.pick([2, 2, 2, 3]) : 1,
    lag: random.pick([0, 0.05, 0.2]),
    stall: random.pick([0, 0.02, 0.05, 0.1]),
    crashes: random.pick([0, 0, 1, 3]),
    abrupt: random.chance(),
  }
}
