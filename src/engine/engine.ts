/**
 * This member's instances, as their tenants and the rest of the service see them.
 *
 * A frame comes in through reception.ts, and waits in lobby.ts until its instance opens, for which
 * room.ts must have room. residents.ts holds the instances that are in memory, and stepper.ts drives them
 * and writes journal.ts. One that nobody here waits for rests on shelf.ts until it halts or is needed.
 * recovery.ts and answers.ts make up for lost frames. pruner.ts drops decided values, and missed.ts seeks
 * those that the others had dropped before this member got them. gate.ts holds instances back around a change of members.
 */
import type { Naming, Wait } from '../../protocols/core/agreement.ts'
import type { Frame } from '../../protocols/core/frame.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { Instance } from '../../protocols/instance.ts'
import { AbandonedError, LimitError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import type { Gate } from './gate.ts'
import type { Journal } from './journal.ts'
import { prunedError } from './missed.ts'
import { type EngineInit, makeParts, type Parts } from './parts.ts'
import { type Resident, waitOf } from './resident.ts'
import type { Splits } from './splits.ts'
import type { Tenant } from './tenant.ts'
import { Waiters } from './waiters.ts'

/** What a call gets that waits for an instance when that is abandoned. */
export function abandoned(id: string): AbandonedError {
  return new AbandonedError(
    `${JSON.stringify(id.slice(1))} was abandoned at this member. Propose again to take it up.`,
  )
}

export class Engine {
  readonly journal: Journal
  readonly splits: Splits
  readonly gate: Gate

  private readonly parts: Parts
  private readonly tenants = new Map<string, { tenant: Tenant; member: Member }>()
  private readonly waiters = new Waiters<Uint8Array>((id) => this.parts.recovery.forget(id))
  /** Between `load` and `start`. */
  private replayed = new Map<string, Instance>()
  /** Whether the others may have decided what this member is about to be given, so that it should ask at once. */
  private lagging = true
  /** Why the engine has stopped, once it has. */
  private stopped: Error | undefined
  private retired = false

  constructor(init: EngineInit) {
    this.parts = makeParts(init, {
      tenantOf: (id) => this.tenants.get(id[0])?.tenant,
      memberIn: (id) => this.tenants.get(id[0])?.member ?? init.member,
      isAwaited: (id) => this.waiters.has(id),
      decided: (id, value, fetched) => {
        if (this.retired) this.parts.tenantOf(id)?.decided(id.slice(1), value)
        else this.guard(() => this.report(id, value, fetched))
      },
      refuse: (id, reason) => {
        this.waiters.reject(id, reason)
        this.parts.recovery.forget(id)
      },
      guard: (task) => this.guard(task),
    })
    this.journal = this.parts.journal
    this.splits = this.parts.splits
    this.gate = this.parts.gate
  }

  get refusals(): number {
    return this.parts.answers.refusals
  }

  addTenant(tenant: Tenant): void {
    const { member } = this.parts
    const { maxValueSize = member.maxValueSize } = tenant
    this.tenants.set(tenant.letter, {
      tenant,
      member: { ...member, maxValueSize, format1ValueSize: member.maxValueSize },
    })
  }

  /** Reads the journal, and throws if it cannot be taken up. Changes nothing in the store. */
  async load(): Promise<void> {
    const { ages, shelf, memberIn } = this.parts
    this.splits.load()
    await shelf.load()
    await ages.load()
    this.replayed = await this.journal.restore(memberIn, (id) => shelf.has(id))
  }

  /** Takes up the instances of the journal. What they had said goes out when the peers ask for it. */
  start(): void {
    const { ages, recovery, residents, shelf } = this.parts
    if (this.stopped) return
    for (const [id, instance] of this.replayed) residents.restore(id, instance)
    this.replayed.clear()
    ages.keepOnly(residents)
    shelf.settle(residents)
    recovery.start()
  }

  /** Stops for a later epoch's engine, which will not tell of the decisions that are still being written. */
  retire(reason: Error): void {
    this.retired = true
    this.stop(reason)
  }

  stop(reason: Error): void {
    const { ages, missed, prompter, recovery, residents } = this.parts
    this.stopped = reason
    for (const part of [ages, missed, prompter, recovery, residents]) part.stop()
    this.waiters.rejectAll(reason)
  }

  /** `value` has passed its tenant's predicate, and will not change. Only an instance's first proposal counts. */
  propose(id: string, value: Uint8Array): void {
    const { lobby, recovery, residents, shelf, stepper } = this.parts
    if (this.stopped) throw this.stopped
    let resident = residents.get(id)
    if (resident === undefined ? shelf.has(id) && !shelf.isParked(id) : resident.phase === 'abandoned') {
      this.takeRoom(id)
      resident ??= residents.wake(id)
      residents.reopen(resident)
    } else if (resident === undefined) {
      // What waits in the lobby was looked up when it came.
      if (lobby.sendersOf(id) === 0 && this.journal.isDecided(id)) return
      this.takeRoom(id)
      resident = residents.open(id)
      if (this.lagging) recovery.askAll(id)
    }
    stepper.propose(resident, value)
  }

  /**
   * Waits for the decision, and meanwhile asks the others whether they have it. The result is not to be changed.
   * Rejects with a `PrunedError` if the instance is decided and the value cannot be had.
   */
  async decision(id: string, signal?: AbortSignal): Promise<Uint8Array> {
    const { missed, recovery, residents } = this.parts
    signal?.throwIfAborted()
    if (this.stopped) throw this.stopped
    const open = residents.get(id)?.phase === 'open'
    const decided = open ? undefined : this.journal.decision(id)
    if (decided !== undefined) return decided
    if (this.isPast(id)) throw prunedError(id, false)
    const fate = open ? undefined : this.journal.entry(id)?.fate
    if (fate === 'pruned') throw prunedError(id, false)
    if (fate === 'missed') missed.seek(id)
    else if (!residents.has(id) && !this.waiters.has(id)) {
      recovery.track(id)
      recovery.askAll(id)
    }
    return this.waiters.wait(id, signal)
  }

  /** Resolves once the instance would stay abandoned across a restart. A decided one is left as it is. */
  async abandon(id: string): Promise<void> {
    const { ledger, recovery, residents, shelf, tenantOf } = this.parts
    const resident = residents.get(id)
    if (resident?.phase === 'decided' || resident?.phase === 'halted') return
    this.waiters.reject(id, abandoned(id))
    recovery.forget(id)
    if (resident?.phase === 'open') {
      residents.setPhase(resident, 'abandoned')
      tenantOf(id)?.abandoned?.(id.slice(1))
      // What it has yet to send goes first, and it is shelved once it is quiet.
      if (resident.unsent > 0) shelf.lend(id)
      else residents.shelve(resident)
    }
    await ledger.written()
  }

  /** Drops a halted instance's value with the next write, and says whether there was one to drop. */
  prune(id: string): boolean {
    return this.parts.pruner.prune(id)
  }

  /** Prunes all but the last `keep` decisions of the `ordered` tenant. Resolves with the number of values dropped. */
  keepLast(letter: string, keep: number): Promise<number> {
    return this.parts.pruner.keepLast(letter, keep)
  }

  /** Ends the instances that their tenants call past, whether they have been decided here or not. */
  closePast(): void {
    const { journal, refuse, residents, shelf } = this.parts
    const known = [...residents.all.keys(), ...shelf.ids(), ...journal.silent, ...this.waiters.keys()]
    for (const id of new Set(known.filter((id) => this.isPast(id)))) {
      const resident = residents.get(id)
      if (resident !== undefined) {
        residents.setPhase(resident, 'halted')
        residents.leave(resident)
      }
      residents.erase(id)
      refuse(id, prunedError(id, false))
    }
  }

  owns(id: string): boolean {
    return this.parts.tenantOf(id)?.owns(id.slice(1)) ?? false
  }

  isDecided(id: string): boolean {
    return this.isPast(id) || this.journal.isDecided(id)
  }

  /** Of all tenants. */
  decidedIds(): AsyncIterable<string> {
    return this.journal.decided('')
  }

  /** The instances that have not halted here and hold numbered messages of `member`, wherever those wait. */
  wordsOf(member: number): string[] {
    const { lobby, residents, shelf } = this.parts
    const holds = ({ instance, summary, events }: Resident): boolean =>
      instance.receivedFrom(member).length > 0 ||
      (summary?.taken[member] ?? 0) > 0 ||
      events.some((event) => event.type === 'frame' && event.from === member && event.frame.protocol.numbered)
    const resident = [...residents.all.values()].filter(holds).map(({ id }) => id)
    return [...new Set([...resident, ...shelf.wordsOf(member), ...lobby.wordsOf(member)])]
  }

  standingChanged(): void {
    this.guard(() => this.parts.residents.followStandings())
  }

  linkOpened(member: number): void {
    this.lagging = true
    this.guard(() => this.parts.recovery.linkOpened(member))
  }

  receive(from: number, frame: Frame): void {
    if (!this.stopped) this.parts.reception.receive(from, frame)
  }

  /** The instances in memory that have not been abandoned. */
  status(name: Naming = String): { id: string; wait: Wait; seconds: number }[] {
    const { ages, residents } = this.parts
    return [...residents.all.values()]
      .filter(({ phase }) => phase !== 'abandoned')
      .map((resident) => ({
        id: resident.id,
        wait: waitOf(resident, this.gate.passage(resident.id), name),
        seconds: ages.seconds(resident.id),
      }))
  }

  problems(): Problem[] {
    return [...this.splits.problems(), ...this.parts.room.problems(), ...this.parts.missed.problems()]
  }

  private isPast(id: string): boolean {
    return this.parts.tenantOf(id)?.isPast?.(id.slice(1)) ?? false
  }

  private takeRoom(id: string): void {
    const admitted = this.parts.tenantOf(id)?.admits?.(id.slice(1))
    if (admitted === undefined) this.parts.room.takeToPropose(id)
    else if (!admitted) throw new LimitError(`There is no room for the instance ${JSON.stringify(id)}.`)
  }

  private report(id: string, decision: Uint8Array, fetched: boolean): void {
    this.lagging = fetched
    this.waiters.resolve(id, decision)
    this.parts.recovery.forget(id)
    this.parts.tenantOf(id)?.decided(id.slice(1), decision)
  }

  private guard(task: () => void): void {
    try {
      if (!this.stopped) task()
    } catch (error) {
      this.parts.failed(error as Error)
    }
  }
}
