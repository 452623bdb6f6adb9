/** Faulty members that say only what the real state machine says, but not all of it or not to all. */
import { COIN } from '../../../protocols/coin/coin.ts'
import { type Frame, WHOLE } from '../../../protocols/core/frame.ts'
import { ELECTION } from '../../../protocols/election/election.ts'
import { entry } from '../collections.ts'
import type { Adversary, Plan } from '../opponent.ts'
import { Audiences } from './audiences.ts'

export const silent: Plan<Adversary> = () => ({ copies: () => [] })

/** Each stops for good after some number of frames, which is mostly in the middle of a broadcast. */
export const crash: Plan<Adversary> = ({ random, honest }) => {
  const left = new Map<number, number>()
  return {
    tamper({ from, frame }) {
      const frames = entry(left, from, () => 1 + random.below(honest.length * random.pick([3, 12, 30])))
      left.set(from, frames - 1)
      return frames > 0 ? frame.message : undefined
    },
  }
}

/** Each runs twice, with two proposals. One copy talks to the camp, and the other to the rest. */
export const twins: Plan<Adversary> = (stage) => {
  const faces = (copy: number, member: number): boolean => stage.camp.has(member) === (copy === 0)
  // A copy that hears both sides keeps up, and one that hears its own side only backs that side's view.
  const hearsAll = stage.random.chance()
  return {
    copies: (member) => [stage.proposals[member], stage.validValue(member)],
    hears: (copy, from) => hearsAll || faces(copy, from),
    tamper: ({ frame }, to, copy) => (faces(copy, to) ? frame.message : undefined),
  }
}

/**
 * Each kind of message goes to just enough members to reach a threshold, or to one too few. In some
 * runs all that concerns the election goes to one member alone, which may then be the only one with the coin.
 */
export const selective: Plan<Adversary> = (stage) => {
  const audiences = new Audiences(stage, stage.random.pick([0.2, 0.5]))
  const favoured = stage.random.chance(0.3) ? stage.honest[0] : undefined
  const reaches = (frame: Frame, to: number): boolean => {
    const elects = frame.protocol === ELECTION || (frame.protocol === COIN && frame.theta === WHOLE)
    return elects && favoured !== undefined ? to === favoured : audiences.includes(frame, to)
  }
  return { tamper: ({ frame }, to) => (reaches(frame, to) ? frame.message : undefined) }
}
