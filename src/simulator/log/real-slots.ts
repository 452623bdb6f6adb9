/** Slots that the real `Instance` decides. A traitor votes like an honest member, and proposes what it likes. */
import { concat } from 'uint8arrays/concat'
import { sha256 } from '#sha256'
import { type Frame, frameHead, readFrame } from '../../../protocols/core/frame.ts'
import { coinGroups, contains } from '../../../protocols/core/group.ts'
import type { Member } from '../../../protocols/core/scope.ts'
import { Instance, type InstanceEvent } from '../../../protocols/instance.ts'
import { NO_HASH } from '../../log/fields.ts'
import { LEAST_ROOM } from '../../log/limits.ts'
import { slotInstance } from '../../log/slots.ts'
import { entry, range } from '../collections.ts'
import { dealFastCoinKeys } from '../fast-coin.ts'
import type { Honest, Slots } from './honest.ts'
import type { Traitors } from './traitors.ts'
import type { World } from './world.ts'

/** One member's part in one slot. Nobody halts, so every member decides by the protocol's own rules. */
interface Seat {
  instance?: Instance
  readonly senders: Set<number>
  events: InstanceEvent[]
}

export class RealSlots implements Slots {
  private readonly keys: Member[]
  private readonly seats = new Map<string, Seat>()

  constructor(
    private readonly world: World,
    private readonly members: readonly Honest[],
    private readonly traitors: Traitors,
  ) {
    const { protocol, n } = world.plan
    const dealings = coinGroups(protocol, n).map((group) => ({
      group,
      keys: dealFastCoinKeys(group, world.random.word()),
    }))
    this.keys = range(n).map((self) => {
      const own = dealings.filter(({ group }) => contains(group, self))
      const coinKeys = new Map(own.map(({ group, keys }) => [group.p, keys[self - group.first]]))
      return { protocol, n, self, fingerprint: NO_HASH, maxValueSize: LEAST_ROOM, coinKeys, hash: sha256 }
    })
  }

  propose({ self }: Honest, slot: number, value: Uint8Array): void {
    this.world.at(self, 0, () => this.give(self, slot, { type: 'proposal', value }))
  }

  fetch(): void {}

  started(): void {}

  private give(self: number, slot: number, event: InstanceEvent): void {
    const seat = entry(this.seats, `${self} ${slot}`, (): Seat => ({ senders: new Set(), events: [] }))
    const honest = this.members.find((member) => member.self === self)
    seat.events.push(event)
    if (seat.instance === undefined) {
      if (
        event.type === 'frame' &&
        honest !== undefined &&
        seat.senders.add(event.from).size <= this.world.plan.t
      )
        return
      seat.instance = new Instance(this.keys[self], slotInstance(slot))
      if (honest === undefined) seat.events.push({ type: 'proposal', value: this.traitors.cut() })
      else honest.replica.slots.opened(slot)
    }
    const events = seat.events.splice(0)
    const { sends, checks, early, record, decision } = seat.instance.step(events)
    const later = (delay: number, next: InstanceEvent): void =>
      this.world.at(self, delay, () => this.give(self, slot, next))
    for (const outgoing of sends) {
      const bytes = concat([frameHead(slotInstance(slot), outgoing, false), outgoing.body])
      const frame = readFrame(outgoing.protocol, bytes, LEAST_ROOM) as Frame
      for (const to of range(outgoing.to.n, outgoing.to.first)) {
        if (to !== self)
          this.world.at(to, this.world.delay(to), () =>
            this.give(to, slot, { type: 'frame', from: self, frame }),
          )
      }
    }
    for (const { check, value } of checks) {
      const answer = (valid: boolean): void => later(0, { type: 'verdict', check, valid })
      if (honest === undefined) answer(true)
      else honest.replica.checkCut(value, answer)
    }
    for (const refused of events) {
      if (refused.type === 'frame' && early.includes(refused.from) && !record.includes(refused))
        later(5, refused)
    }
    if (seat.instance.impatient && event.type !== 'nudge') later(this.world.plan.tick, { type: 'nudge' })
    if (decision !== undefined) honest?.decide(slot, decision)
  }
}
