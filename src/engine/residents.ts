/** Which instances are in memory: how each comes in, changes its phase or standing, and leaves. */
import { Instance } from '../../protocols/instance.ts'
import type { Parts } from './parts.ts'
import { bytesOf, type Phase, type Resident } from './resident.ts'
import { RESTING_PART } from './room.ts'
import { countBits, type Summary } from './shelf.ts'

/** An instance that is not open goes to the shelf when it has been quiet for this long, or when they are too many. */
const QUIET_MS = 2000
const MAX_RESTING = 64
const SWEEP_MS = 125

export class Residents {
  readonly all = new Map<string, Resident>()
  private timer: ReturnType<typeof setInterval> | undefined

  constructor(private readonly parts: Parts) {}

  get(id: string): Resident | undefined {
    return this.all.get(id)
  }

  has(id: string): boolean {
    return this.all.has(id)
  }

  /** An instance that has no records, and for which there is room. */
  open(id: string): Resident {
    this.parts.gate.opening(id)
    const resident = this.enter(id, 'open', new Instance(this.parts.memberIn(id), id))
    this.announce(id)
    return resident
  }

  /** An instance that a restart found in the journal. */
  restore(id: string, instance: Instance): void {
    const { journal, shelf } = this.parts
    const phase = journal.isDecided(id) ? 'decided' : shelf.isLent(id) ? 'abandoned' : 'open'
    this.enter(id, phase, instance, this.summarize(instance))
    if (phase === 'open') this.announce(id)
  }

  /** Brings an instance back from the shelf, for the others' sake. */
  wake(id: string): Resident {
    const { shelf } = this.parts
    const [phase, summary] = [shelf.isParked(id) ? 'decided' : 'abandoned', shelf.summary(id)] as const
    shelf.lend(id)
    this.parts.recovery.droppedOfAll()
    return this.reenter(id, phase, summary)
  }

  /** This member waits for an abandoned instance again. There is room for it. */
  reopen(resident: Resident): void {
    this.parts.shelf.remove(resident.id)
    this.setPhase(resident, 'open')
    this.announce(resident.id)
  }

  setPhase(resident: Resident, phase: Phase): void {
    const { room, ages, tenantOf } = this.parts
    const { id } = resident
    resident.phase = phase
    if (phase === 'open') ages.begin(id)
    else if (phase === 'abandoned') ages.end(id)
    if (phase !== 'open') {
      room.leave(id)
      this.timer ??= setInterval(() => this.parts.guard(() => this.sweep()), SWEEP_MS)
    } else if (tenantOf(id)?.admits === undefined) room.enter(resident)
  }

  /** Makes listeners of the instances in which this member may no longer speak, and the other way round. */
  followStandings(): void {
    for (const resident of [...this.all.values()]) {
      const { id, phase, standing } = resident
      if (phase === 'halted') continue
      if (this.standing(id) === standing) {
        if (standing === 'wait') this.parts.memory.held(id)
        continue
      }
      const summary = this.summaryOf(resident)
      this.unload(resident)
      if (standing === 'speak') this.parts.recovery.droppedOfAll()
      const successor = this.reenter(id, phase, summary)
      // It must not leave memory before a decision of its predecessor's is on disk.
      if (resident.unsent > 0) this.parts.stepper.afterWrite(successor, [])
    }
  }

  shelve(resident: Resident): void {
    const summary = this.summaryOf(resident)
    this.leave(resident)
    this.putAway(resident.id, summary)
    if (!isBusy(resident)) this.parts.shelf.rest(resident.id)
  }

  /** For an instance that is not in memory. It halts by the rule that it would follow there. */
  putAway(id: string, summary: Summary): void {
    if (summary.deciders.length > 2 * this.parts.t) this.erase(id)
    else this.parts.shelf.put(id, summary)
  }

  /** Deletes all that the ledger holds of an instance, but for its decision. */
  erase(id: string): void {
    this.parts.journal.halt(id)
    this.parts.shelf.remove(id)
  }

  leave(resident: Resident): void {
    const { ages, lobby, network } = this.parts
    this.unload(resident)
    ages.end(resident.id)
    if (resident.phase !== 'abandoned') lobby.take(resident.id)
    network.release(resident.id)
  }

  stop(): void {
    clearInterval(this.timer)
    for (const resident of this.all.values()) this.unload(resident)
  }

  private standing(id: string): Resident['standing'] {
    const { gate, journal, memory } = this.parts
    if (journal.isSilent(id) || gate.isInherited(id)) return 'out'
    return gate.bars(id) ? 'wait' : memory.standing(id)
  }

  private announce(id: string): void {
    queueMicrotask(() => this.has(id) && this.parts.tenantOf(id)?.opened(id.slice(1)))
  }

  /** What the instance had said may not have left, so each peer is asked what it lacks, and is then sent that. */
  private reenter(id: string, phase: Phase, summary: Summary): Resident {
    const { journal, recovery, memberIn } = this.parts
    const speaks = this.standing(id) === 'speak'
    const resident = this.enter(id, phase, speaks ? journal.reload(memberIn(id), id) : undefined, summary)
    if (journal.size(id) > 0) for (const served of resident.served) served.epoch = -1
    recovery.askAll(id, true)
    return resident
  }

  private enter(id: string, phase: Phase, speaker: Instance | undefined, summary?: Summary): Resident {
    const { journal, lobby, memory, network, prompter, recovery, room, stepper, memberIn } = this.parts
    const standing = this.standing(id)
    if (standing === 'wait') memory.held(id)
    const instance = (standing === 'speak' && speaker) || new Instance(memberIn(id), id)
    const held = room.spread(instance === speaker ? journal.size(id) : 0)
    const at = performance.now()
    const resident: Resident = {
      id,
      instance,
      standing,
      summary: standing === 'speak' ? undefined : summary,
      phase,
      events: [],
      held,
      served: held.map((_, member) => ({ epoch: network.link(member)?.epoch ?? 0, drops: 0, at })),
      unsent: 0,
      stirredAt: at,
    }
    this.all.set(id, resident)
    this.setPhase(resident, phase)
    recovery.track(id)
    prompter.watch(id, instance)
    stepper.give(resident)
    const proposal = journal.heldProposal(id)
    if (proposal !== undefined) stepper.propose(resident, proposal)
    for (const { from, frame } of lobby.take(id)) stepper.deliver(resident, from, frame)
    return resident
  }

  private unload(resident: Resident): void {
    const { id, events } = resident
    const { journal, prompter, recovery, room } = this.parts
    this.all.delete(id)
    room.leave(id)
    journal.keep(id)
    for (const event of events) {
      if (event.type === 'proposal' && resident.phase !== 'halted') journal.holdProposal(id, event.value)
    }
    prompter.forget(id)
    recovery.forget(id)
  }

  private summaryOf({ instance, summary, phase }: Resident): Summary {
    const present = this.summarize(instance)
    const own = phase === 'decided' ? [this.parts.member.self] : []
    // A step that is frozen may have decided, and that is not on disk.
    const deciders = new Set([
      ...own,
      ...(own.length > 0 ? present.deciders : []),
      ...(summary?.deciders ?? []),
    ])
    return { ...(summary ?? present), deciders: [...deciders] }
  }

  private summarize(instance: Instance): Summary {
    const members = Array.from({ length: this.parts.member.n }, (_, member) => member)
    const { decision, deciders } = instance
    return {
      proposed: instance.proposed,
      voting: instance.voting,
      deciders: decision === undefined ? [] : members.filter((member) => deciders.has(member)),
      taken: members.map((member) => countBits(instance.receivedFrom(member))),
      sent: members.map((member) => instance.missingAt(member, new Uint8Array(0)).length),
    }
  }

  private sweep(): void {
    const resting = [...this.all.values()].filter(({ phase }) => phase === 'abandoned' || phase === 'decided')
    const now = performance.now()
    let count = resting.length
    let bytes = resting.reduce((sum, resident) => sum + bytesOf(resident), 0)
    for (const resident of resting.sort((a, b) => a.stirredAt - b.stirredAt)) {
      const crowded = count > MAX_RESTING || (count > 1 && bytes > this.parts.maxOpenBytes * RESTING_PART)
      if (resident.unsent > 0 || !(crowded || (now - resident.stirredAt > QUIET_MS && !isBusy(resident))))
        continue
      count--
      bytes -= bytesOf(resident)
      this.shelve(resident)
    }
    if (count < resting.length) this.parts.ledger.writeSoon()
    if (resting.length > 0) return
    clearInterval(this.timer)
    this.timer = undefined
  }
}

/** Whether the others may be waiting for this member's predicate or timer, so that no frame would wake it. */
function isBusy({ phase, instance }: Resident): boolean {
  if (instance.wantedPass !== undefined || instance.awaitsVerdict || instance.impatient) return true
  return phase === 'abandoned' && instance.doubts().length > 0
}
