/**
 * Opens, drives and halts this member's instances.
 *
 * A frame goes from its stream to `receive`, waits with its instance for the end of the event loop's
 * turn, and is taken in by one `step` with all the others of that turn. The step's record goes to the
 * journal, and once that is on disk its messages go to the network.
 */
import type { Frame } from '../../protocols/core/frame.ts'
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import { FETCH, isFetchRequest } from '../../protocols/halting/fetch.ts'
import { Instance, type InstanceEvent, type Step } from '../../protocols/instance.ts'
import { AbandonedError, LimitError } from '../errors.ts'
import type { Budgets } from '../limits.ts'
import type { Memory } from '../memory/memory.ts'
import type { Network } from '../network/network.ts'
import { afterReads } from '../platform/after-reads.ts'
import type { Ledger } from '../store/ledger.ts'
import { Journal } from './journal.ts'
import { Lobby } from './lobby.ts'
import { Lookups } from './lookups.ts'
import { Prompter } from './prompter.ts'
import { RESEND, Recovery } from './recovery.ts'
import type { ResendRequest } from './resend.pb.ts'
import { Splits } from './splits.ts'
import type { Tenant } from './tenant.ts'
import { Waiters } from './waiters.ts'

interface EngineInit {
  readonly member: Member
  readonly network: Network
  readonly ledger: Ledger
  readonly memory: Memory
  readonly budgets: Budgets
  readonly maxOpenInstances: number
  fault(fault: Fault, id: string | undefined): void
  /** Something has gone wrong after which this member must not speak. */
  failed(error: Error): void
}

export interface Running {
  readonly id: string
  readonly instance: Instance
  /** By `performance.now()`. */
  readonly openedAt: number
  /** What has come since the last step. */
  events: InstanceEvent[]
}

const isForListener = (event: InstanceEvent): boolean =>
  event.type === 'nudge' ||
  (event.type === 'frame' && ['fetch', 'halting'].includes(event.frame.protocol.name))

export class Engine {
  readonly running = new Map<string, Running>()
  readonly journal: Journal
  readonly recovery: Recovery
  readonly splits: Splits

  private readonly tenants = new Map<string, Tenant>()
  private readonly prompter: Prompter
  private readonly lobby: Lobby
  private readonly lookups: Lookups
  private readonly waiters: Waiters<Uint8Array>
  private readonly due = new Set<Running>()
  /** Whether the others may have decided what this member is about to be given, so that it should ask at once. */
  private lagging = true
  private stopped = false

  constructor(private readonly init: EngineInit) {
    const { member, network, ledger, budgets } = init
    this.journal = new Journal(ledger)
    const nudge = (id: string): void => this.give(this.running.get(id), { type: 'nudge' })
    this.recovery = new Recovery({ member, network, ledger, journal: this.journal, nudge })
    this.lobby = new Lobby(member.n, budgets.lobby, member.maxValueSize, (from) =>
      this.recovery.dropped(from),
    )
    const { peerIds } = network
    this.splits = new Splits({ member, peerIds, ledger, journal: this.journal, failed: init.failed })
    this.prompter = new Prompter({
      validate: (id, value) => this.tenant(id)?.validate(id.slice(1), value) ?? false,
      give: (id, event) => this.give(this.running.get(id), event),
    })
    this.lookups = new Lookups(member.n, this.journal)
    this.waiters = new Waiters((id) => {
      if (!this.running.has(id)) this.recovery.forget(id)
    })
  }

  addTenant(tenant: Tenant): void {
    this.tenants.set(tenant.letter, tenant)
  }

  /** Takes up the instances of the journal. What they had said goes out when the peers ask for it. */
  async restore(): Promise<void> {
    this.splits.load()
    for (const [id, instance] of await this.journal.restore(this.init.member)) this.run(id, instance)
  }

  wordsOf(member: number): string[] {
    const running = [...this.running.values()]
    return running.filter(({ instance }) => instance.receivedFrom(member).length > 0).map(({ id }) => id)
  }

  standingChanged(): void {
    for (const running of this.running.values()) this.give(running)
  }

  stop(reason: Error): void {
    this.stopped = true
    this.running.clear()
    this.due.clear()
    this.recovery.stop()
    this.prompter.stop()
    this.waiters.rejectAll(reason)
  }

  /** `value` has passed its tenant's predicate, and will not change. Only an instance's first proposal counts. */
  propose(id: string, value: Uint8Array): void {
    let running = this.running.get(id)
    if (running === undefined) {
      if (this.journal.isDecided(id)) return
      if (!this.hasRoom(id, this.init.maxOpenInstances)) {
        const advice = 'Propose again when some have decided; status shows what they wait for.'
        throw new LimitError(`${this.running.size} instances are open, which is the limit. ${advice}`)
      }
      running = this.run(id, new Instance(this.init.member, id))
      if (this.lagging) this.recovery.askAll(id)
    }
    this.give(running, { type: 'proposal', value })
  }

  /** Waits for the decision, and meanwhile asks the others whether they have it. The result is not to be changed. */
  async decision(id: string, signal?: AbortSignal): Promise<Uint8Array> {
    signal?.throwIfAborted()
    const decided = this.journal.decision(id)
    if (decided !== undefined) return decided
    if (!this.running.has(id) && !this.waiters.has(id)) {
      this.recovery.track(id)
      this.recovery.askAll(id)
    }
    return this.waiters.wait(id, signal)
  }

  async abandon(id: string): Promise<void> {
    this.waiters.reject(
      id,
      new AbandonedError(`${JSON.stringify(id.slice(1))} was abandoned at this member.`),
    )
  }

  linkOpened(member: number): void {
    this.lagging = true
    this.recovery.linkOpened(member)
  }

  receive(from: number, frame: Frame): void {
    const { id, protocol } = frame
    const running = this.running.get(id)
    if (running === undefined && !this.tenant(id)?.owns(id.slice(1))) {
      this.init.fault({ member: from, kind: 'malformed', protocol: protocol.name }, undefined)
    } else if (protocol === RESEND) {
      this.recovery.answerResend(from, frame)
      if (running === undefined && (frame.message as ResendRequest).open) this.wait(from, id)
    } else if (isFetchRequest(frame)) this.recovery.answerFetch(from, frame)
    else if (running === undefined) this.wait(from, id, frame)
    else this.give(running, { type: 'frame', from, frame })
  }

  /** Joins an instance once an honest member must have it open. If there is no room, they will ask again. */
  private wait(from: number, id: string, frame?: Frame): void {
    const { member, maxOpenInstances } = this.init
    if (this.stopped) return
    const found = this.lobby.sendersOf(id) > 0 ? 'new' : this.lookups.find(from, id)
    if (found === 'refused') this.recovery.dropped(from)
    if (found === 'halted' && frame !== undefined) this.splits.late(from, frame)
    if (found !== 'new') return
    this.lobby.add(from, id, frame)
    const { t } = committeeGroup(member.protocol, member.n)
    if (this.lobby.sendersOf(id) > t && this.hasRoom(id, 2 * maxOpenInstances)) {
      this.run(id, new Instance(member, id))
    }
  }

  private hasRoom(id: string, limit: number): boolean {
    return this.tenant(id)?.admits?.(id.slice(1)) ?? this.running.size < limit
  }

  private run(id: string, instance: Instance): Running {
    const running = { id, instance, openedAt: performance.now(), events: this.lobby.take(id) }
    this.running.set(id, running)
    this.recovery.track(id, instance)
    this.prompter.watch(id, instance)
    this.give(running)
    if (instance.decision === undefined) {
      queueMicrotask(() => this.stopped || this.tenant(id)?.opened(id.slice(1)))
    }
    return running
  }

  private give(running: Running | undefined, event?: InstanceEvent): void {
    if (running === undefined || this.running.get(running.id) !== running) return
    if (event !== undefined) running.events.push(event)
    if (this.due.size === 0) afterReads(() => this.stepAll())
    this.due.add(running)
  }

  private stepAll(): void {
    const due = [...this.due]
    this.due.clear()
    try {
      for (const running of due) if (this.running.get(running.id) === running) this.step(running)
    } catch (error) {
      this.init.failed(error as Error)
    }
  }

  private step(running: Running): void {
    const { id, instance, events } = running
    const { network, ledger } = this.init
    const standing = this.init.memory.standing(id)
    if (standing === 'wait') return
    running.events = []
    const step = instance.step(standing === 'speak' ? events : events.filter(isForListener))
    const { halted } = instance

    this.journal.append(id, step)
    if (step.decision !== undefined) this.journal.decide(id, step.decision)
    if (step.record.length > 0) this.recovery.progressed(id)
    for (const from of step.early) this.recovery.dropped(from)
    // An instance that is being fetched has no use for the streams of the agreement.
    if (!instance.behind) for (const route of step.routes) network.prepare(id, route)
    this.prompter.stepped(id, step)
    this.splits.stepped(id, instance)
    for (const fault of step.faults) this.init.fault(fault, id)

    // A record that leads to nothing yet can wait for the next write.
    const proposed = step.record.some(({ type }) => type === 'proposal')
    if (step.sends.length === 0 && step.decision === undefined && !halted && !proposed) return
    ledger.afterWrite(() => {
      if (this.running.get(id) !== running) return
      for (const outgoing of step.sends)
        if (standing === 'speak' || !outgoing.protocol.numbered) network.send(id, outgoing)
      if (halted) this.halt(id)
      if (step.decision !== undefined) this.report(id, step.decision, step)
    })
  }

  private report(id: string, decision: Uint8Array, { record }: Step): void {
    this.lagging = record.some((event) => event.type === 'frame' && event.frame.protocol === FETCH)
    this.waiters.resolve(id, decision)
    this.tenant(id)?.decided(id.slice(1), decision)
  }

  private halt(id: string): void {
    this.running.delete(id)
    this.journal.halt(id)
    this.lookups.halted(id)
    this.prompter.forget(id)
    this.recovery.forget(id)
    this.init.network.release(id)
  }

  private tenant(id: string): Tenant | undefined {
    return this.tenants.get(id[0])
  }
}
