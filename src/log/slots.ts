/**
 * When a member proposes in a slot, and which slots it fetches.
 *
 * A member proposes in slot s only after it has applied slot s − 1, and only if it knows a certified
 * batch that is not applied, has a rider, or the slot is open already. An instance opens by a proposal or by t + 1
 * senders, so every slot goes back to an honest member with such a reason: faulty members cannot open
 * one for nothing, and an open slot shows that an honest member has decided all before it.
 */
import { decodeCut, encodeCut, splitRider, withRider } from './cut.ts'
import { Cursor, NO_BYTES, NUMBER_SIZE, pack } from './fields.ts'
import type { History } from './history.ts'
import { FETCH_WINDOW } from './limits.ts'
import type { Disk, Ports, Terms } from './ports.ts'
import type { Tips } from './tips.ts'

const REACHED_KEY = 'log/reached'
/** A restart reopens the slot, and without tips to show for it this member could never bring the others in. */
const PROPOSAL_KEY = 'log/proposal'

/** The tenant's letter of the log's instances. */
export const LOG_LETTER = 'l'

/** The ID that a slot's instance has inside the service. */
export function slotInstance(slot: number): string {
  return LOG_LETTER + slot
}

/** A slot has one name only: its number in decimal, without leading zeros. */
export function isSlotName(name: string): boolean {
  return /^(0|[1-9]\d{0,14})$/.test(name)
}

/** Deletes what a member has stored of its part in one committee's slots. */
export function clearSlots(disk: Pick<Disk, 'delete'>): void {
  for (const key of [REACHED_KEY, PROPOSAL_KEY]) disk.delete(key)
}

export class Slots {
  /** An honest member has decided every slot below this one. */
  settled = 0
  /** One more than the highest slot that this member has ever opened. It is stored before any vote there. */
  reached = 0

  private lastOpened = -1
  /** The last slot opened beyond the fetch window, until it is decided. */
  private ahead = -1
  /** The slots below this one have been asked for. */
  private fetched = 0
  private proposedIn = -1
  private reviewing = false

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly history: History,
    private readonly tips: Tips,
  ) {}

  load(): void {
    const [reached, proposal] = [REACHED_KEY, PROPOSAL_KEY].map((key) => this.ports.disk.get(key))
    if (reached !== undefined) this.reached = new Cursor(reached).number(NUMBER_SIZE)
    if (proposal === undefined) return
    const { cut, rider } = splitRider(proposal)
    for (const certificate of decodeCut(cut, this.terms) ?? []) this.tips.add(certificate)
    // Checking it makes it known again.
    if (rider !== undefined) this.ports.riders?.check(rider, () => {})
  }

  /**
   * Opens a slot of the fetch window. Beyond it, opens only one that may be undecided and so need this
   * member's votes, and one at a time: a faulty member can get t + 1 senders for every slot that is past.
   */
  admit(slot: number): boolean {
    if (slot < this.history.kept.past) return false
    if (slot >= this.windowEnd && (slot < this.settled || this.ahead >= this.windowEnd)) return false
    this.opened(slot)
    return true
  }

  opened(slot: number): void {
    if (slot >= this.windowEnd) this.ahead = slot
    this.lastOpened = Math.max(this.lastOpened, slot)
    this.settle(slot)
    this.reach(slot)
  }

  reach(slot: number): void {
    if (slot < this.reached) return
    this.reached = slot + 1
    this.ports.disk.put(REACHED_KEY, pack([[this.reached, NUMBER_SIZE]]))
  }

  decided(slot: number): void {
    if (slot === this.ahead) this.ahead = -1
    this.settle(slot + 1)
  }

  settle(slots: number): void {
    this.settled = Math.max(this.settled, slots)
  }

  turn(): void {
    // All of these are decided, so no request waits for ever.
    const end = Math.min(this.settled, this.windowEnd)
    for (this.fetched = Math.max(this.fetched, this.next); this.fetched < end; this.fetched++) {
      this.ports.agreement.fetch(this.fetched)
    }
    if (this.reviewing || !this.mayPropose || this.ports.agreement.isResting()) return
    this.reviewing = true
    this.tips.review(() => {
      this.reviewing = false
      if (this.mayPropose) this.propose()
    })
  }

  private propose(): void {
    const rider = this.ports.riders?.pending(this.next)
    const chosen = this.tips.choose(withRider(NO_BYTES, rider).length)
    if (chosen.length === 0 && rider === undefined && this.lastOpened !== this.next) return
    const cut = withRider(encodeCut(chosen), rider)
    this.proposedIn = this.next
    this.ports.disk.put(PROPOSAL_KEY, cut)
    this.ports.agreement.propose(this.next, cut)
  }

  /** A slot that an honest member has decided needs no more proposals. */
  private get mayPropose(): boolean {
    return this.proposedIn !== this.next && this.next >= this.settled && !this.ports.riders?.isOver()
  }

  private get next(): number {
    return this.history.applied.slots
  }

  private get windowEnd(): number {
    return this.next + FETCH_WINDOW
  }
}
