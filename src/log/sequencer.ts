/**
 * When a member proposes in a slot, which slots it fetches, and which entries it relays. There is no
 * I/O or clock here, so the service and a simulation drive the same rules.
 *
 * A member proposes in slot s only after it has applied slot s − 1, and only if an entry waits or the
 * slot is open already. An instance opens by a proposal or by t + 1 senders, so every slot goes back to
 * an honest member with a valid entry that is not in the log: faulty members cannot open one for
 * nothing, and an open slot shows that an honest member has decided all before it.
 *
 * An entry normally travels once, from the member that was given it. If that member fails midway, the
 * few that have the entry either lose slots with it or wait in a slot that nobody joins. Both make
 * them relay it.
 */
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { Entry } from './batch.ts'
import { FETCH_WINDOW } from './limits.ts'
import { Pool, type Waiting } from './pool.ts'

/** One miss is usual: the winner proposed a moment before the entry reached it. */
const MISSES_BEFORE_RELAY = 2

export class Sequencer {
  readonly pool: Pool
  /** The first slot that is not applied. */
  slot = 0

  private readonly t: number
  /** By member: how many slots it says it has applied. */
  private readonly claims: number[]
  /** An honest member has decided every slot below this one. */
  private settled = 0
  private lastOpened = -1
  /** The last slot opened beyond the fetch window, until it is decided. */
  private ahead = -1
  /** The slots below this one have been asked for. */
  private fetched = 0
  /** For `slot`, once it is made. */
  private proposal: Waiting[] | undefined
  private oldestAtTick: Waiting | undefined

  constructor(private readonly member: Pick<Member, 'protocol' | 'n' | 'self' | 'maxValueSize'>) {
    this.pool = new Pool(member.n, member.self)
    this.t = committeeGroup(member.protocol, member.n).t
    this.claims = new Array(member.n).fill(0)
  }

  /**
   * Opens a slot of the fetch window. Beyond it, opens only one that may be undecided and so need this
   * member's votes, and one at a time: a faulty member can get t + 1 senders for every slot that is past.
   */
  admit(slot: number): boolean {
    if (slot >= this.windowEnd && (slot < this.settled || this.ahead >= this.windowEnd)) return false
    this.opened(slot)
    return true
  }

  opened(slot: number): void {
    if (slot >= this.windowEnd) this.ahead = slot
    this.lastOpened = Math.max(this.lastOpened, slot)
    this.settled = Math.max(this.settled, slot)
  }

  decided(slot: number): void {
    if (slot === this.ahead) this.ahead = -1
    this.settled = Math.max(this.settled, slot + 1)
  }

  /** Of the t + 1 highest claims one is honest, so the least of them is true. */
  heard(member: number, slots: number): void {
    if (slots <= this.claims[member]) return
    this.claims[member] = slots
    this.settled = Math.max(this.settled, this.claims.toSorted((a, b) => b - a)[this.t])
  }

  /** The batch of `slot` is in the log. */
  applied(entries: readonly Entry[]): void {
    for (const { key } of entries) this.pool.remove(key)
    for (const waiting of this.proposal ?? []) {
      if (++waiting.misses >= MISSES_BEFORE_RELAY) this.pool.share(waiting)
    }
    this.proposal = undefined
    this.slot++
  }

  /** A moment has passed. One entry is enough to bring the others into a slot. */
  tick(): void {
    const { oldest } = this.pool
    if (oldest !== undefined && oldest === this.oldestAtTick) this.pool.share(oldest)
    this.oldestAtTick = oldest
  }

  /** What to propose in `slot`, once, when it is time. A slot that an honest member has decided needs no more. */
  takeProposal(): readonly Entry[] | undefined {
    const wanted = this.pool.size > 0 || this.lastOpened === this.slot
    if (!wanted || this.proposal !== undefined || this.slot < this.settled) return undefined
    this.proposal = this.pool.choose(this.member.maxValueSize)
    return this.proposal
  }

  /** The slots to ask for, each once. All of them are decided, so no request waits for ever. */
  takeFetches(): number[] {
    const slots: number[] = []
    const end = Math.min(this.settled, this.windowEnd)
    for (this.fetched = Math.max(this.fetched, this.slot); this.fetched < end; this.fetched++) {
      slots.push(this.fetched)
    }
    return slots
  }

  private get windowEnd(): number {
    return this.slot + FETCH_WINDOW
  }
}
