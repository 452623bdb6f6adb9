/** One seeded run of the log's rules, with appends, reads, traitors and crashes, judged by the referee. */
import { range } from '../collections.ts'
import { Random } from '../random.ts'
import { Honest } from './honest.ts'
import { IdealSlots } from './ideal-slots.ts'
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
  const traitors = new Traitors(world)
  const members: Honest[] = []
  const slots = new (plan.real ? RealSlots : IdealSlots)(world, members, traitors)
  for (const self of plan.faulty) world.parties[self] = traitors.party(self)
  for (const self of plan.honest) members.push(new Honest(world, slots, self, members))
  for (const member of members) world.parties[member.self] = member
  for (const _ of range(plan.crashes)) random.pick(members).crashes++
  if (plan.real) referee.reached.add('with the real agreement')

  try {
    for (const member of members) member.start()
    traitors.start()
    makeCalls(world, members)
    world.run(MOST_MOMENTS)
    // A member that crashed just after its last write has not shown that write to the referee yet.
    for (const { self, replica } of members) referee.read(self, replica.history, 0)
    referee.finish(
      members.map(({ replica }) => replica.history.written.length),
      traitors.owed,
    )
    for (const member of members) inspect(world, member)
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
  const busiest = random.pick(members)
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
      member.replica.append(entry, (outcome) => {
        done(outcome)
        if (random.chance(0.4)) sync(0)
      })
    })
    if (random.chance()) sync((plan.span + 10) * random.fraction())
  }
}

/** What must hold of a member that has fallen silent. */
function inspect({ plan, referee }: World, member: Honest): void {
  const { self, replica } = member
  const { shelf, slots, history } = replica
  if (plan.story === 'barren' && slots.reached > 0)
    referee.fail('noise', 'a slot was opened without a valid entry')
  if (slots.reached > history.written.slots) referee.fail('stall', `member ${self} is left in an open slot`)
  const accounted = history.heights.reduce((sum, height, lane) => sum + height + shelf.all(lane).length, 0)
  if (member.countBatches() !== accounted)
    referee.fail('unbounded', `member ${self} has lost track of a batch`)
}
