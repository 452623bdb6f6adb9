/** One seeded run of one instance, until nothing is left to happen or a promise is broken. */
import { Driver } from './driver.ts'
import { Network, type Traffic } from './network.ts'
import { Breach, Referee, type ViolationKind } from './referee.ts'
import { LatencyError } from './schedules/index.ts'
import { replayCommand, type Settings } from './settings.ts'
import { Stage } from './stage.ts'

/** A promise of the protocols that a run broke. */
export interface Violation {
  readonly kind: ViolationKind
  readonly seed: number
  /** What happened, in words. */
  readonly detail: string
  /** The command that runs it again. */
  readonly replay: string
}

export interface Run {
  readonly stage: Stage
  readonly referee: Referee
  readonly traffic: ReadonlyMap<string, Traffic>
  /** The time of the last honest decision. */
  readonly delays: number
  readonly violation: Violation | undefined
}

/** With the real coin, `loadRistretto` must have been awaited. */
export function runOnce(settings: Settings): Run {
  const stage = new Stage(settings)
  const referee = new Referee(stage)
  const network = new Network(stage, referee)
  let violation: Violation | undefined
  try {
    play(stage, network, referee, seatMembers(stage, network, referee))
  } catch (error) {
    if (error instanceof LatencyError) throw error
    const kind = error instanceof Breach ? error.kind : 'exception'
    const detail = error instanceof Breach ? error.message : String((error as Error).stack ?? error)
    violation = { kind, seed: settings.seed, detail, replay: replayCommand(settings) }
  }
  const last = referee.marks.findLast(({ member, what }) => what === 'decided' && !stage.faulty.has(member))
  return { stage, referee, traffic: network.traffic, delays: last?.time ?? network.now, violation }
}

function seatMembers(stage: Stage, network: Network, referee: Referee): Driver[] {
  const drivers = stage.members.flatMap(({ self }) => {
    const copies = (stage.faulty.has(self) && network.adversary.copies?.(self)) || [
      stage.abstainers.has(self) ? undefined : stage.proposals[self],
    ]
    return copies.map((proposal, copy) => {
      const driver = new Driver(self, copy, stage, network, referee)
      network.seats[self].push(driver)
      if (proposal !== undefined) driver.propose(proposal)
      return driver
    })
  })
  drivers.find(({ self }) => self === stage.honest[0])?.restartAt(stage.settings.restartAt ?? 0)
  return drivers
}

function play(stage: Stage, network: Network, referee: Referee, drivers: Driver[]): void {
  // Far above any run that ends: about n³ votes in `hash`, and some n² for each leader and round.
  const limit = 100_000 + 200 * stage.committee.n ** 3
  let steps = 0
  network.adversary.start?.()
  do {
    while (network.advance()) {
      if (++steps > limit) throw new Breach('stall', `the members are still talking after ${limit} steps`)
    }
  } while (drivers.filter((driver) => driver.wake()).length > 0 || stage.predicates.endEra())

  // With too few proposals nothing need happen. But once one member has got far, all must decide.
  if (stage.abstainers.size > 0 && !referee.underWay) return
  for (const driver of drivers) {
    const { self, instance, decision } = driver
    if (!driver.honest || instance === undefined) continue
    if (decision !== undefined && !stage.settings.halting) continue
    for (const member of stage.honest) instance.noteProposer(member)
    throw new Breach(
      'stall',
      `member ${self} waits for ever for ${instance.wait((member) => `member ${member}`).words}`,
    )
  }
}
