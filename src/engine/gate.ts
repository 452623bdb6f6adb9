/**
 * Holds instances back around a change of members, as their tenant's `passage` says.
 *
 * Whether a step votes shows only once it has been taken. If the member is closed, such a step is
 * frozen: it is neither recorded nor sent, and the instance takes no other, until the member may vote again.
 *
 * An instance that only a held proposal has opened is dormant: the member listens, and does not tell the
 * others that it is open. Otherwise faulty members could bring each new one to a vote, and keep all from closing.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Step } from '../../protocols/instance.ts'
import { SplitError } from '../errors.ts'
import type { Learned } from './journal.ts'
import type { Parts } from './parts.ts'
import type { Resident } from './resident.ts'
import type { Passage } from './tenant.ts'

export class Gate {
  private readonly frozen = new WeakMap<Resident, Step>()
  private readonly dormant = new Set<string>()

  constructor(private readonly parts: Parts) {}

  passage(id: string): Passage {
    return this.parts.tenantOf(id)?.passage?.() ?? 'open'
  }

  /** Whether an earlier committee has decided the instance. */
  isInherited(id: string): boolean {
    const { epoch, journal } = this.parts
    return epoch > 0 && (journal.entry(id)?.epoch ?? epoch) < epoch
  }

  /** Whether the member may only listen in the instance for now. */
  bars(id: string): boolean {
    const passage = this.passage(id)
    return passage === 'barred' || (passage !== 'open' && this.dormant.has(id))
  }

  /** An instance without records is about to open. */
  opening(id: string): void {
    const passage = this.passage(id)
    if (passage !== 'open' && passage !== 'barred' && !this.isWanted(id)) this.dormant.add(id)
    else this.dormant.delete(id)
  }

  /** A peer has sent for an instance in which this member listens. */
  sought(from: number, id: string): void {
    const { guard, lobby, residents } = this.parts
    if (!this.dormant.has(id)) return
    lobby.add(from, id)
    if (!this.isWanted(id)) return
    this.dormant.delete(id)
    queueMicrotask(() => guard(() => residents.followStandings()))
  }

  isFrozen(resident: Resident): boolean {
    return this.frozen.has(resident)
  }

  mustFreeze({ id, instance, standing }: Resident): boolean {
    return standing === 'speak' && instance.voting && this.passage(id) === 'closed'
  }

  freeze(resident: Resident, step: Step): void {
    this.frozen.set(resident, step)
    resident.unsent++
  }

  /** A tenant's `passage` may now give another answer. */
  changed(): void {
    const { guard, journal, residents, stepper } = this.parts
    guard(() => {
      for (const id of this.dormant) if (this.passage(id) === 'open') this.dormant.delete(id)
      residents.followStandings()
      for (const resident of [...residents.all.values()]) {
        const passage = this.passage(resident.id)
        const step = passage === 'closed' ? undefined : this.frozen.get(resident)
        if (step !== undefined) this.thaw(resident, step)
        const proposal = passage === 'open' ? journal.heldProposal(resident.id) : undefined
        if (proposal !== undefined) stepper.propose(resident, proposal)
      }
    })
  }

  /** The tenant's instances that a vote of this member's, cast or frozen, could still decide. */
  unsettled(letter: string): string[] {
    const { journal, residents, shelf } = this.parts
    const voting = [...residents.all.values()].filter(
      ({ instance, summary, phase }) => phase !== 'halted' && (instance.voting || summary?.voting),
    )
    const ids = [...voting.map(({ id }) => id), ...shelf.voting, ...journal.silent]
    return ids.filter((id) => id.startsWith(letter))
  }

  /** An open instance that keeps this member from closing. The others must make room for it, however full they are. */
  urgent(): string | undefined {
    for (const { id, phase, instance } of this.parts.residents.all.values()) {
      if (phase === 'open' && instance.voting && this.passage(id) !== 'open') return id
    }
  }

  /** An instance that all have abandoned would rest for ever, and keep them from closing. */
  stir(letter: string): void {
    const { guard, residents, shelf } = this.parts
    const resting = [...shelf.voting].filter((id) => id.startsWith(letter) && !shelf.isParked(id))
    guard(() => {
      for (const id of resting) residents.wake(id)
    })
  }

  /** Takes over a decision of an earlier committee. Throws if this member holds another. */
  inherit(id: string, { digest, value }: Learned): void {
    const { decided, epoch, guard, journal, ledger, missed } = this.parts
    const known = journal.entry(id)
    if (known !== undefined && !equalBytes(journal.digest(id) ?? known.digest, digest)) {
      throw new SplitError(
        `The committee before this one has decided ${JSON.stringify(id.slice(1))} otherwise than this member. Move its store aside, and start it again.`,
      )
    }
    journal.learn(id, { digest, value, epoch: epoch - 1 })
    journal.predate(id)
    this.halt(id)
    if (known !== undefined && (known.fate !== 'missed' || value === undefined)) return
    if (value === undefined) missed.settle(id, digest)
    ledger.afterWrite(() => {
      // A call may have opened the instance again before the decision was on disk.
      guard(() => this.halt(id))
      if (value !== undefined) decided(id, value, true)
    })
  }

  /** Whether an honest peer takes part in it. */
  private isWanted(id: string): boolean {
    return this.parts.lobby.sendersOf(id) > this.parts.t
  }

  private halt(id: string): void {
    const { lobby, residents, stepper } = this.parts
    const resident = residents.get(id)
    // Frames in the lobby are taken to mean that the instance is undecided.
    lobby.take(id)
    residents.erase(id)
    if (resident === undefined || resident.phase === 'halted') return
    residents.setPhase(resident, 'halted')
    stepper.afterWrite(resident, [])
  }

  private thaw(resident: Resident, step: Step): void {
    this.frozen.delete(resident)
    resident.unsent--
    this.parts.stepper.commit(resident, step)
    this.parts.stepper.give(resident)
  }
}
