/**
 * Drives the instances that are in memory.
 *
 * An event waits with its instance for the end of the event loop's turn, and for the write that is
 * under way, since nothing could leave before that has ended. One `step` then takes it in with all the
 * others. The records of all instances go out in one write, and after it their messages in one go.
 */
import type { Frame, Outgoing } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import type { InstanceEvent, Step } from '../../protocols/instance.ts'
import { FRAME_COST } from '../limits.ts'
import { afterReads } from '../platform/after-reads.ts'
import type { Parts } from './parts.ts'
import { hasProposed, isAboutDecision, type Resident } from './resident.ts'

/** Past this many bytes, frames wait for no write: a step drops those that an instance has no slot for. */
const MAX_QUEUED = 4 * 2 ** 20

/** What a proposal is charged at once, in times its size: the value, and about three times that in symbols. */
const PROPOSAL_COST = 4

export class Stepper {
  private readonly due = new Set<Resident>()
  private queued = 0
  /** What the next run of steps waits for. */
  private awaits: 'nothing' | 'turn' | 'write' = 'nothing'

  constructor(private readonly parts: Parts) {}

  /** Only an instance's first proposal counts. */
  propose(resident: Resident, value: Uint8Array): void {
    const { gate, journal, member, room } = this.parts
    const { id, standing, summary } = resident
    if (standing === 'out') return
    if (standing === 'speak' ? hasProposed(resident) : summary?.proposed) return
    const held = journal.heldProposal(id)
    if (!resident.charged) room.charge(resident, member.self, PROPOSAL_COST * (held ?? value).length)
    resident.charged = true
    if (standing === 'wait' || gate.passage(id) !== 'open') journal.holdProposal(id, value)
    else this.give(resident, { type: 'proposal', value: held ?? value })
  }

  deliver(resident: Resident, from: number, frame: Frame): void {
    const { gate, lobby, recovery, room } = this.parts
    if (resident.standing === 'wait' && frame.protocol.numbered) {
      lobby.add(from, resident.id, frame)
      gate.sought(from, resident.id)
    }
    if (resident.standing !== 'speak' && !isAboutDecision(frame)) return
    if (!room.takeForFrame(resident, from, frame)) {
      recovery.dropped(from)
      return
    }
    room.charge(resident, from, cost(frame))
    this.queued += cost(frame)
    this.give(resident, { type: 'frame', from, frame })
  }

  give(resident: Resident | undefined, event?: InstanceEvent): void {
    if (resident === undefined) return
    if (event !== undefined) resident.events.push(event)
    this.due.add(resident)
    if (this.awaits === 'nothing' || this.queued > MAX_QUEUED) this.runSoon()
  }

  /** Sends once all that the instance has recorded is on disk. Until then it stays in memory. */
  afterWrite(resident: Resident, sends: readonly Outgoing[]): void {
    const { ledger, network, residents } = this.parts
    resident.unsent++
    ledger.afterWrite(() => {
      resident.unsent--
      if (residents.get(resident.id) !== resident) return
      for (const outgoing of sends) network.send(resident.id, outgoing)
      if (resident.phase === 'halted' && resident.unsent === 0) residents.leave(resident)
    })
  }

  private runSoon(): void {
    if (this.awaits === 'turn') return
    this.awaits = 'turn'
    afterReads(() => this.parts.guard(() => this.run()))
  }

  private run(): void {
    const { gate, ledger, residents } = this.parts
    if (ledger.busy && this.queued <= MAX_QUEUED) {
      this.awaits = 'write'
      ledger.afterThisWrite(() => this.runSoon())
      return
    }
    // A verdict that is given at once makes its instance due again, and is taken in before the write.
    for (const resident of this.due) {
      this.due.delete(resident)
      const live = residents.get(resident.id) === resident && resident.phase !== 'halted'
      if (live && !gate.isFrozen(resident)) this.step(resident)
    }
    this.queued = 0
    this.awaits = 'nothing'
  }

  private step(resident: Resident): void {
    const { id, instance, events } = resident
    const { fault, gate, prompter, recovery, splits } = this.parts
    resident.events = []
    const step = instance.step(events)
    if (step.record.length > 0) {
      resident.stirredAt = performance.now()
      recovery.progressed(id)
    }
    for (const from of step.early) recovery.dropped(from)
    for (const reported of step.faults) fault(reported, id)
    splits.stepped(id, instance)
    // A listener to a fault may have stopped the member, and so may a split.
    if (this.parts.residents.get(id) !== resident) return
    this.account(resident, events, step)
    prompter.stepped(id, step)
    if (gate.mustFreeze(resident)) gate.freeze(resident, step)
    else this.commit(resident, step)
  }

  private account(resident: Resident, events: InstanceEvent[], { record, sends }: Step): void {
    const { room, member } = this.parts
    let next = record[0]?.type === 'upgrade' ? 1 : 0
    let proposed = 0
    for (const event of events) {
      if (event === record[next]) next++
      else if (event.type === 'frame') room.charge(resident, event.from, -cost(event.frame))
      if (event.type === 'proposal') proposed = event.value.length
    }
    const said = sends.reduce((sum, { protocol, body }) => sum + (protocol.numbered ? body.length : 0), 0)
    room.charge(resident, member.self, Math.max(0, said - (PROPOSAL_COST - 1) * proposed))
  }

  /** Records the step, and then sends its messages. */
  commit(resident: Resident, step: Step): void {
    const { journal, ledger, memory, network, residents } = this.parts
    const { id, instance, standing } = resident
    const speaks = standing === 'speak'
    const sends = speaks ? step.sends : step.sends.filter(({ protocol }) => !protocol.numbered)
    // An instance that was fetched before this member could speak in it decides a second time.
    const decision = resident.phase === 'decided' ? undefined : step.decision
    if (decision !== undefined) {
      journal.decide(
        id,
        decision,
        instance.digest as Uint8Array,
        speaks ? undefined : journal.entry(id)?.epoch,
      )
      residents.setPhase(resident, 'decided')
    }
    const { missed } = instance
    if (missed !== undefined && resident.phase !== 'decided') {
      residents.erase(id)
      residents.setPhase(resident, 'halted')
      this.parts.missed.settle(id, missed)
      // It stays in memory until the digest is on disk, or a late frame could open it anew.
      this.afterWrite(resident, [])
      return
    }
    const halted = instance.halted || (standing === 'out' && resident.phase === 'decided')
    if (halted) {
      // This goes out in one write with the decision, so the last record would never be read.
      residents.erase(id)
      residents.setPhase(resident, 'halted')
    } else if (speaks) {
      journal.append(id, step)
      // An instance that is being fetched has no use for the streams of the agreement.
      if (!instance.behind) for (const route of step.routes) network.prepare(id, route)
    }

    const proposed = step.record.some(({ type }) => type === 'proposal')
    if (sends.length === 0 && decision === undefined && !proposed) {
      // What leads to nothing yet can wait for the next write.
      if (halted && resident.unsent === 0) residents.leave(resident)
      return
    }
    if (sends.some(({ protocol }) => protocol.numbered)) memory.spoke()
    this.afterWrite(resident, sends)
    if (decision === undefined) return
    ledger.afterWrite(() => {
      if (!speaks) this.parts.answers.tellDecided(id)
      const fetched = step.record.some((event) => event.type === 'frame' && event.frame.protocol === FETCH)
      this.parts.decided(id, decision, fetched)
    })
  }
}

function cost(frame: Frame): number {
  return FRAME_COST + frame.bytes.length
}
