/** The engine's parts, made and introduced to each other. */
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { Budgets } from '../limits.ts'
import type { Memory } from '../memory/memory.ts'
import type { Network } from '../network/network.ts'
import type { Ledger } from '../store/ledger.ts'
import { Ages } from './ages.ts'
import { Answers } from './answers.ts'
import { Gate } from './gate.ts'
import { Journal } from './journal.ts'
import { Lobby } from './lobby.ts'
import { Missed } from './missed.ts'
import { Prompter } from './prompter.ts'
import { Pruner } from './pruner.ts'
import { Reception } from './reception.ts'
import { Recovery } from './recovery.ts'
import { Residents } from './residents.ts'
import { Room } from './room.ts'
import { Shelf } from './shelf.ts'
import { Splits } from './splits.ts'
import { Stepper } from './stepper.ts'
import type { Tenant } from './tenant.ts'

export interface EngineInit {
  readonly member: Member
  /** How many changes of members have led to this committee. */
  readonly epoch: number
  readonly network: Network
  readonly ledger: Ledger
  readonly memory: Memory
  readonly budgets: Budgets
  /** The largest `maxValueSize` of any tenant. */
  readonly largestValue: number
  readonly maxOpenInstances: number
  readonly maxOpenBytes: number
  fault(fault: Fault, id: string | undefined): void
  /** Something has gone wrong after which this member must not speak. */
  failed(error: Error): void
}

/** What the parts need of the engine itself. */
interface Hooks {
  tenantOf(id: string): Tenant | undefined
  /** The member as it is in the instances of that tenant. */
  memberIn(id: string): Member
  isAwaited(id: string): boolean
  /** The decision is on disk. */
  decided(id: string, value: Uint8Array, fetched: boolean): void
  /** Those who wait for the decision will not get it. */
  refuse(id: string, reason: Error): void
  /** Runs what a timer has started, unless the engine has stopped. A throw fails the member. */
  guard(task: () => void): void
}

export interface Parts extends EngineInit, Hooks {
  /** How many faulty members the committee tolerates. */
  readonly t: number
  readonly journal: Journal
  readonly shelf: Shelf
  readonly ages: Ages
  readonly lobby: Lobby
  readonly room: Room
  readonly splits: Splits
  readonly prompter: Prompter
  readonly residents: Residents
  readonly stepper: Stepper
  readonly recovery: Recovery
  readonly answers: Answers
  readonly reception: Reception
  readonly gate: Gate
  readonly missed: Missed
  readonly pruner: Pruner
}

export function makeParts(init: EngineInit, hooks: Hooks): Parts {
  const { member, network, ledger, budgets, failed } = init
  const { peerIds } = network
  const { t } = committeeGroup(member.protocol, member.n)
  // The last eight call each other, and look for each other here only when they are called.
  const parts = { ...init, ...hooks } as Parts
  const journal = new Journal(ledger, (id) => hooks.tenantOf(id)?.ordered ?? false, init.epoch)
  const lobby = new Lobby(member.n, budgets.lobby, init.largestValue, (from) => parts.recovery.dropped(from))
  return Object.assign(parts, {
    t,
    journal,
    lobby,
    shelf: new Shelf(ledger, journal, t),
    ages: new Ages(ledger),
    room: new Room({ ...init, peerIds, hasSent: (peer, id) => lobby.hasSent(peer, id) }),
    splits: new Splits({ member, peerIds, ledger, journal, failed }),
    prompter: new Prompter({
      validate: (id, value) => hooks.tenantOf(id)?.validate(id.slice(1), value) ?? false,
      give: (id, event) => parts.stepper.give(parts.residents.get(id), event),
    }),
    residents: new Residents(parts),
    stepper: new Stepper(parts),
    recovery: new Recovery(parts),
    answers: new Answers(parts),
    reception: new Reception(parts),
    gate: new Gate(parts),
    missed: new Missed(parts),
    pruner: new Pruner(parts),
  })
}
