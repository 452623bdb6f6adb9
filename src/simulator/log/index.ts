/** One seeded run of the log's rules, with appends, reads, traitors and crashes, judged by the referee. */
import { range } from '../collections.ts'
import { Random } from '../random.ts'
import { Honest } from './honest.ts'
import { IdealSlots } from './ideal-slots.ts'
import { inspect, inspectPruning } from './inspection.ts'
import { planRun } from './plan.ts'
import { RealSlots } from './real-slots.ts'
import type { Violation } from './referee.ts'
import { Traitors } from './traitors.ts'
import { World } from './world.ts'

/** Far more than any run takes that comes to an end. */
const MOST_MOMENTS = 200_000

export function runLog(seed: number): { violation?: Violation; reached: string[] } {
  const random = new Random(seed)
  const plan = planRun(random)
  const world = new World(plan, random)
  const { referee } = world
  const members: Honest[] = []
  const traitors = new Traitors(world, members)
  const slots = new (plan.real ? RealSlots : IdealSlots)(world, members, traitors)
  for (const self of plan.faulty) world.parties[self] = traitors.party(self)
  for (const self of plan.honest) members.push(new Honest(world, slots, self, members))
  for (const member of members) world.parties[member.self] = member
  for (const _ of range(plan.crashes)) random.pick(members).crashes++
  if (plan.real) referee.reached.add('with the real agreement')

  try {
    for (const member of members) {
      if (member !== members.at(-1) || plan.lateStart === 0) member.start()
      else world.at(member.self, plan.lateStart, () => member.start())
    }
    traitors.start()
    makeCalls(world, members)
    world.run(MOST_MOMENTS)
    // A member that crashed just after its last write has not shown that write to the referee yet.
    for (const { self, replica } of members) referee.read(self, replica.history, 0)
    referee.finish(
      members.map(({ replica }) => replica.history.written.length),
      traitors.owed,
    )
    for (const member of members) inspect(world, member, members[0])
  } catch (error) {
    referee.fail('exception', `${(error as Error).stack}`)
  }
  return { violation: referee.violation, reached: [...referee.reached] }
}

/**
 * Half of the appends go to one member, so that its lane grows. An answer may be followed by a read
 * elsewhere. Other reads come at any time, so that their claims are still under way when the next begins.
 */
function makeCalls(world: World, members: readonly Honest[]): void {
  const { random, plan, referee } = world
  const entries: Uint8Array[] = []
  const call = (member: Honest, delay: number, action: () => void): void =>
    world.at(member.self, delay, () => {
      if (world.isUp(member.self)) action()
      else call(member, 10, action)
    })
  const sync = (delay: number): void => {
    const member = random.chance() ? members[0] : random.pick(members)
    call(member, delay, () => member.replica.sync.begin(referee.syncing(member.self)))
  }
  const early = plan.lateStart > 0 ? members.slice(0, -1) : members
  const busiest = random.pick(early)
  for (const _ of range(plan.appends)) {
    const member = random.chance() ? busiest : random.pick(members)
    const picky = random.chance(plan.story === 'picky' ? 0.6 : 0.05)
    const acceptors = picky
      ? plan.honest.filter((other) => random.chance(other === member.self ? 0.95 : 0.35))
      : plan.honest
    const entry =
      entries.length > 0 && random.chance(0.12) ? random.pick(entries) : referee.newEntry(acceptors)
    entries.push(entry)
    call(member, plan.span * random.fraction(), () => {
      const done = referee.appending(member.self, entry, member.replica.history)
      member.lasting.append(entry, (outcome) => {
        done(outcome)
        if (random.chance(0.4)) sync(0)
      })
    })
    if (random.chance()) sync((plan.span + 10) * random.fraction())
  }
  for (const _ of range(plan.prunes)) {
    const member = random.pick(random.chance(0.8) ? early : members)
    call(member, plan.span * random.fraction() + random.pick([20, 60, 120]), () => {
      const { length } = member.lasting.history.written
      const before = random.chance() ? length : random.below(length + 1)
      const done = referee.pruning(member.self, before)
      member.replica.canvass.begin(before, random.chance(0.8), (result) => {
        done(result)
        inspectPruning(world, member, members)
      })
    })
  }
  if (plan.story !== 'pruning' || random.chance(0.7)) return
  const [member, other] = [members.at(-1) as Honest, members[0]]
  call(member, plan.span * random.fraction(), () => {
    if (world.isUp(other.self)) member.copy(other.lasting.history, () => referee.reached.add('copied ahead'))
  })
}
