/**
 * Slots as the agreement promises them, at a fraction of its cost. A member opens a slot when t + 1
 * have spoken in it. It is decided once n − t have proposed, for a value that one honest member finds
 * valid, and the traitors win half the time. Once an honest member is past a slot, its decision is mostly not to be had.
 */
import { NO_BYTES } from '../../log/fields.ts'
import { entry } from '../collections.ts'
import type { Honest, Slots } from './honest.ts'
import type { Traitors } from './traitors.ts'
import type { World } from './world.ts'

interface Slot {
  /** Those that are on their members' disks. */
  readonly proposals: Map<number, Uint8Array>
  /** How many traitors take part. */
  readonly helpers: number
  decision?: Uint8Array
}

const journalKey = (slot: number): string => `journal/${slot}`

export class IdealSlots implements Slots {
  private readonly slots = new Map<number, Slot>()
  /** They are tried again at each start, since the member that was past may have lost its store. */
  private readonly withheld: (() => void)[] = []

  constructor(
    private readonly world: World,
    private readonly members: readonly Honest[],
    private readonly traitors: Traitors,
  ) {}

  propose(member: Honest, number: number, cut: Uint8Array): void {
    const { random, plan } = this.world
    const slot = entry(this.slots, number, () => ({
      proposals: new Map(),
      helpers: plan.lateStart > 0 || random.chance() ? plan.faulty.length : 0,
    }))
    if (!member.replica.slots.admit(number)) return
    member.disk.put(journalKey(number), NO_BYTES)
    member.disk.put(`${journalKey(number)}/proposal`, cut)
    member.disk.afterWrite(() => this.proposed(member, number, slot, cut))
  }

  fetch(member: Honest, number: number): void {
    const decision = this.slots.get(number)?.decision
    if (decision === undefined)
      this.world.referee.fail('stall', `slot ${number} is fetched before it is decided`)
    else if (!member.hasDecided(number)) this.deliver(member, number, decision)
  }

  started(member: Honest): void {
    for (const deliver of this.withheld.splice(0)) deliver()
    for (const [number, slot] of this.slots) {
      if (member.hasDecided(number)) continue
      const proposal = member.disk.get(`${journalKey(number)}/proposal`)
      const open = member.disk.get(journalKey(number)) !== undefined
      if (open) member.replica.slots.opened(number)
      if (slot.decision !== undefined) {
        if (open) this.deliver(member, number, slot.decision)
      } else if (proposal !== undefined) this.proposed(member, number, slot, proposal)
      else this.invite(member, number, slot)
    }
  }

  private proposed(member: Honest, number: number, slot: Slot, cut: Uint8Array): void {
    const { random, plan, referee } = this.world
    if (!slot.proposals.has(member.self)) slot.proposals.set(member.self, cut)
    if (slot.decision !== undefined) this.deliver(member, number, slot.decision)
    else if (slot.proposals.size + slot.helpers < plan.n - plan.t) {
      for (const other of this.members) if (!slot.proposals.has(other.self)) this.invite(other, number, slot)
    } else {
      const honest = random.pick([...slot.proposals.values()])
      const value = plan.faulty.length > 0 && random.chance() ? this.traitors.cut() : honest
      member.replica.checkCut(value, (valid) => {
        if (slot.decision !== undefined) return
        if (!valid && value === honest)
          referee.fail('stall', `an honest proposal in slot ${number} is invalid`)
        if (value !== honest) referee.reached.add(valid ? "decided a traitor's cut" : 'refused a false cut')
        const decision = valid ? value : honest
        slot.decision = decision
        // The others may hear nothing of the slot, and then have only the members' heads to go by.
        for (const other of this.members) {
          const journalled = other.disk.get(journalKey(number)) !== undefined
          if (journalled || random.chance() || slot.proposals.size <= plan.t)
            this.deliver(other, number, decision)
        }
      })
    }
  }

  private invite(member: Honest, number: number, slot: Slot): void {
    const { world } = this
    if (slot.proposals.size + slot.helpers <= world.plan.t || !world.isUp(member.self)) return
    world.within(member.self, world.delay(member.self), () => {
      if (member.hasDecided(number) || !member.replica.slots.admit(number)) return
      member.disk.put(journalKey(number), NO_BYTES)
      if (slot.decision !== undefined) this.deliver(member, number, slot.decision)
    })
  }

  private deliver(member: Honest, number: number, decision: Uint8Array): void {
    const { world } = this
    if (!world.isUp(member.self)) return
    world.within(member.self, 2 * world.delay(member.self), () => {
      const isPast = ({ life, lasting }: Honest): boolean => life >= 0 && lasting.history.kept.past > number
      if (!this.members.some(isPast) || world.random.chance(0.2)) member.decide(number, decision)
      else this.withheld.push(() => this.deliver(member, number, decision))
    })
  }
}
