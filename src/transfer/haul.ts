/**
 * Fetches a row of items from several peers at once, and stores them in order. Each answer is checked on
 * its own, so any one peer's word is enough, and one that withholds costs only time.
 *
 * Items are given up only when more peers than may be faulty say that they no longer keep them, and no other
 * peer comes up with them. So where no honest member has pruned, none is ever given up.
 */
import { ENTRY_WEIGHT } from '../log/limits.ts'
import type { Suppliers, TransferPorts, Use } from './suppliers.ts'
import type { Answer, Question } from './wire.ts'

/** The most answers that are under way or wait in memory, besides the one that is needed next. */
const WINDOW = 8
/** Ticks after which the next items are asked of one more peer, times the peers that are at it already. */
const PATIENCE = 4

export interface Cargo {
  /** The first item that is still wanted, and the one after the last. */
  next(): number
  end(): number
  /** How many items to ask for at first, and at most. */
  readonly span: { readonly first: number; readonly most: number }
  question(from: number, to: number): Question
  /** The items that a peer's answer holds, at least one, or undefined if it is false. */
  check(from: number, given: readonly Uint8Array[]): readonly Uint8Array[] | undefined
  /** They begin at `next`. */
  store(items: readonly Uint8Array[]): void
  /** Whether the store is to catch up before it gets more. */
  isFull?(): boolean
  /** Does without the items below `to`. A cargo without this is never given up. */
  skip?(to: number): void
}

/** A part of a transfer. */
export interface Stage {
  /** Says whether it is done. */
  turn(): boolean
  tick(): void
}

interface Lot {
  readonly from: number
  to: number
  items?: readonly Uint8Array[]
  /** How many peers are at it, and the ticks since the last was asked. */
  asked: number
  age: number
}

export class Haul implements Stage {
  /** From the next item on, without a gap. */
  private lots: Lot[] = []
  /** By peer: the item below which it says that it keeps nothing. */
  private readonly keptFrom = new Map<string, number>()
  private span: number
  private writing = false

  constructor(
    private readonly ports: TransferPorts,
    private readonly suppliers: Suppliers,
    private readonly cargo: Cargo,
  ) {
    this.span = cargo.span.first
  }

  turn(): boolean {
    const { cargo } = this
    if (this.writing || cargo.isFull?.()) return false
    this.store()
    this.skip()
    if (cargo.next() >= cargo.end()) return !this.writing
    this.plan()
    for (const peerId of this.suppliers.free) {
      const lot = this.lots.find((lot, place) => this.isDue(lot, place) && !this.lacks(peerId, lot.from))
      if (lot !== undefined) this.ask(peerId, lot)
    }
    return false
  }

  tick(): void {
    for (const lot of this.lots) lot.age++
    if (this.pruned > this.cargo.next()) this.suppliers.spendGrace()
  }

  /** An honest peer has pruned the items below this one. */
  private get pruned(): number {
    return this.suppliers.honestlyReached((peerId) => this.keptFrom.get(peerId) ?? 0)
  }

  private lacks(peerId: string, item: number): boolean {
    return (this.keptFrom.get(peerId) ?? 0) > item
  }

  private store(): void {
    let stored = false
    for (const { from, to, items } of this.lots) {
      const next = this.cargo.next()
      if (to <= next) continue
      if (items === undefined || from > next) break
      this.cargo.store(items.slice(next - from))
      stored = true
    }
    if (!stored) return
    this.writing = true
    this.ports.afterWrite(() => {
      this.writing = false
    })
  }

  private skip(): void {
    const { cargo, suppliers, pruned } = this
    const next = cargo.next()
    if (pruned <= next || suppliers.mayWaitBeyond((peerId) => this.lacks(peerId, next))) return
    const claims = suppliers.hasGrace ? [...this.keptFrom.values()].filter((from) => from > next) : []
    cargo.skip?.(Math.min(pruned, ...claims))
  }

  private plan(): void {
    const [next, end] = [this.cargo.next(), this.cargo.end()]
    this.lots = this.lots.filter(({ to }) => to > next)
    const [first] = this.lots
    // The log may have gone on by itself, or items were given up.
    if (first !== undefined && first.from !== next && (first.items === undefined || first.from > next))
      this.lots[0] = lotOf(next, first.to)
    for (
      let from = this.lots.at(-1)?.to ?? next;
      from < end && this.lots.length <= WINDOW;
      from += this.span
    ) {
      this.lots.push(lotOf(from, Math.min(end, from + this.span)))
    }
  }

  private isDue({ items, asked, age }: Lot, place: number): boolean {
    if (items !== undefined) return false
    if (place === 0) return age >= PATIENCE * asked
    return asked === 0 && this.lots.filter((lot) => lot.items !== undefined || lot.asked > 0).length < WINDOW
  }

  private ask(peerId: string, lot: Lot): void {
    const { from, to } = lot
    lot.asked++
    lot.age = 0
    this.suppliers.ask(peerId, this.cargo.question(from, to), (answer) => {
      lot.asked--
      return answer === undefined ? 'useless' : this.take(peerId, lot, answer)
    })
  }

  private take(peerId: string, lot: Lot, answer: Answer): Use {
    const { cargo, lots } = this
    if (answer.items.length === 0) {
      if (cargo.skip === undefined || answer.keptFrom <= lot.from) return 'useless'
      this.keptFrom.set(peerId, answer.keptFrom)
      return 'useful'
    }
    if (lot.items !== undefined || !lots.includes(lot)) return 'useful'
    const items = cargo.check(lot.from, answer.items)
    if (items === undefined || lot.from + items.length > lot.to) return 'false'
    this.suppliers.earnGrace(items.reduce((sum, { length }) => sum + ENTRY_WEIGHT + length, 0))
    const end = lot.from + items.length
    if (end < lot.to) lots.splice(lots.indexOf(lot) + 1, 0, lotOf(end, lot.to))
    // Lots follow the size of the answers, by steps, so that one peer's short ones do not decide it.
    this.span = end < lot.to ? Math.ceil(this.span * 0.75) : Math.min(cargo.span.most, 2 * this.span)
    lot.items = items
    lot.to = end
    return 'useful'
  }
}

function lotOf(from: number, to: number): Lot {
  return { from, to, asked: 0, age: 0 }
}
