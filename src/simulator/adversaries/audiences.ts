import type { Frame } from '../../../protocols/core/frame.ts'
import { entry } from '../collections.ts'
import type { Stage } from '../stage.ts'

/**
 * For each kind of message, the honest members that are singled out: a number that sits on a threshold.
 * They are always the first of one order, so a member that was pushed over one threshold is the first
 * to be pushed over the next, and all faulty members choose alike.
 */
export class Audiences {
  private readonly chosen = new Map<string, number[]>()

  /** `everyone` is the chance that a kind of message singles out all honest members. */
  constructor(
    private readonly stage: Stage,
    private readonly everyone: number,
  ) {}

  of(p: number, topic: string): number[] {
    return entry(this.chosen, `${p} ${topic}`, () => {
      const { stage } = this
      const group = stage.group(p)
      const honest = stage.honestIn(group)
      if (stage.random.chance(this.everyone)) return honest
      return honest.slice(0, stage.random.chance(0.3) ? 1 : stage.threshold(group))
    })
  }

  includes({ protocol, p, theta, message }: Frame, member: number): boolean {
    const { round = 0, ...fields } = message as { round?: number }
    return this.of(p, `${protocol.name} ${theta} ${round} ${Object.keys(fields)[0]}`).includes(member)
  }
}
