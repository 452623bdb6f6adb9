/** The schedules by name. Under all of them, a message between honest members arrives in the end. */
import type { Plan, Schedule } from '../opponent.ts'
import type { Settings } from '../settings.ts'
import type { Stage } from '../stage.ts'
import { Steering } from './steering.ts'

/** The caller's mistake, and so no violation. */
export class LatencyError extends RangeError {}

const lockstep: Plan<Schedule> = ({ settings: { latency } }) => ({
  pause: () => 0,
  delay(from, to, bytes) {
    const delay = latency === undefined ? 1 : latency(from, to, bytes)
    if (Number.isFinite(delay) && delay >= 0) return delay
    throw new LatencyError(`latency must return a number of at least 0, not ${delay}.`)
  },
})

/**
 * Delays follow a Pareto law with median 1: one in 25 is above 5, and one in 750 above 50. In half of
 * the runs faulty members are rushing, and in half each member has a pace of its own.
 */
function heavyTails({ random, faulty, members }: Stage): Schedule {
  const draw = (): number => 0.63 / random.fraction() ** (2 / 3)
  const rush = random.pick([1, 0.05])
  const uneven = random.chance()
  const paces = members.map(() => (uneven ? draw() : 1))
  // A member with a tick takes frames in batches, and one without takes them one by one.
  const batching = random.pick([0.2, 0.6, 1])
  const ticks = members.map(() => (random.chance(batching) ? random.pick([0.125, 0.5, 1]) : 0))
  return {
    delay: (from, to) => draw() * (faulty.has(from) || faulty.has(to) ? rush : paces[from]),
    pause: () => (random.chance() ? 0 : draw() / 2),
    patience: () => draw() * random.pick([0.25, 4]),
    notices: (member, time) => (ticks[member] === 0 ? time : Math.ceil(time / ticks[member]) * ticks[member]),
  }
}

/** Up to t honest members hear nothing, or are not heard, or both, until the rest can go no further. */
const starve: Plan<Schedule> = (stage, wire) => {
  const { random, committee, honest } = stage
  const base = heavyTails(stage)
  const most = Math.max(committee.t, 1)
  const starved = new Set(honest.slice(-(random.chance(0.7) ? most : 1 + random.below(most))))
  const [deaf, mute] = random.pick([
    [true, true],
    [true, false],
    [false, true],
  ])
  const period = random.pick([15, 400])
  return {
    ...base,
    delay(from, to, bytes) {
      const slow = !stage.faulty.has(from) && ((deaf && starved.has(to)) || (mute && starved.has(from)))
      return base.delay(from, to, bytes) + (slow ? period - (wire.now % period) : 0)
    },
  }
}

/** The honest members are cut in two and joined again, three times. Faulty members reach both sides. */
const partition: Plan<Schedule> = (stage, wire) => {
  const { random, camp, faulty } = stage
  const base = heavyTails(stage)
  let end = 0
  const cuts = [0, 1, 2].map((index) => {
    const start = end + (index === 0 && random.chance(0.4) ? 0 : 20 * random.fraction())
    end = start + random.pick([10, 40, 200])
    return { start, end }
  })
  return {
    ...base,
    delay(from, to, bytes) {
      const delay = base.delay(from, to, bytes)
      if (faulty.has(from) || faulty.has(to) || camp.has(from) === camp.has(to)) return delay
      const cut = cuts.find(({ start, end }) => start <= wire.now + delay && wire.now < end)
      return cut === undefined ? delay : cut.end - wire.now + delay
    },
  }
}

/** A third of the frames come two or three times, and a copy may overtake its original. */
const duplicate: Plan<Schedule> = (stage) => ({
  ...heavyTails(stage),
  duplicates: () => (stage.random.chance(1 / 3) ? 1 + stage.random.below(2) : 0),
})

const steer: Plan<Schedule> = (stage, wire) => {
  const steering = new Steering(stage, wire)
  return {
    ...heavyTails(stage),
    overhear: (packet) => steering.overhear(packet),
    intercept: (packet, to) => steering.intercept(packet, to),
    release: () => steering.release(),
  }
}

export const TIMINGS: Record<Settings['schedule'], Plan<Schedule>> = {
  lockstep,
  random: heavyTails,
  starve,
  partition,
  duplicate,
  steer,
}
