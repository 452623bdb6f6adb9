/** One seeded run of the rules of src/membership: changes of members, with instances in flight, traitors and crashes. */
import { Random } from '../random.ts'
import { Operators } from './operators.ts'
import { planRun } from './plan.ts'
import { Violation } from './referee.ts'
import { World } from './world.ts'

export function runMembership(seed: number): {
  violation?: { kind: string; detail: string }
  reached: string[]
} {
  const random = new Random(seed)
  const world = new World(planRun(random), random)
  const { reached } = world.referee
  if (world.plan.real) reached.add(`with the real agreement of ${world.plan.protocol}`)
  try {
    new Operators(world).play()
    return { reached: [...reached] }
  } catch (error) {
    const [kind, detail] =
      error instanceof Violation ? [error.kind, error.message] : ['exception', `${(error as Error).stack}`]
    return { violation: { kind, detail }, reached: [...reached] }
  }
}
