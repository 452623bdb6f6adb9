/**
 * The slots that are decided and not applied. Each cut is walked from its tips back to the heights
 * that the slots before it leave, and is applied once every batch on the way is on the shelf.
 */
import { damaged } from '../store/ledger.ts'
import { leavesOf, type Outline, type Place } from './batch.ts'
import { decodeCut, splitRider } from './cut.ts'
import { NO_HASH } from './fields.ts'
import { decodeOldBatch } from './format-1.ts'
import { type History, NO_LANE, type Source } from './history.ts'
import { FETCH_WINDOW } from './limits.ts'
import type { Ports, Terms } from './ports.ts'
import type { Shelf } from './shelf.ts'

/** What one slot takes of one lane. */
export interface Range {
  readonly slot: number
  /** The next batch to find. The range is complete when its height is `floor`. */
  next: Place
  readonly floor: number
  /** From the tip down. */
  readonly chain: Outline[]
  /** Those who certified the tip. */
  readonly signers: readonly number[]
}

export function isComplete({ next, floor }: Range): boolean {
  return next.height === floor
}

export class Backlog {
  /** From the next slot to apply. A slot of format 1 has no ranges, and its entries in `old`. */
  private readonly slots: { ranges: Range[]; old?: Uint8Array[]; rider?: Uint8Array }[] = []
  /** By lane: its height once all of `slots` are applied. */
  private heights: number[] = []
  /** Whether the slot after `slots` may be decided, and so is worth a read. */
  private promising = true

  constructor(
    private readonly terms: Terms,
    private readonly ports: Pick<Ports, 'agreement' | 'riders'>,
    private readonly history: History,
    private readonly shelf: Shelf,
    /** Moves the batch to the shelf if it is in memory. */
    private readonly shelve: (place: Place) => Outline | undefined,
  ) {}

  /** The ranges that lack a batch, the earliest slot first. */
  get gaps(): Range[] {
    return this.slots.flatMap(({ ranges }) => ranges.filter((range) => !isComplete(range)))
  }

  decided(): void {
    this.promising = true
  }

  /** The history has jumped, so the plans start anew from where it is. */
  jumped(): void {
    this.slots.length = 0
    this.promising = true
  }

  /** Walks on as far as this member has the batches. */
  walk(range: Range): void {
    while (!isComplete(range)) {
      const outline = this.shelf.find(range.next) ?? this.shelve(range.next)
      if (outline === undefined) return
      this.shelf.keep(outline)
      range.chain.push(outline)
      range.next = { lane: outline.lane, height: outline.height - 1, hash: outline.parent }
    }
  }

  /** Applies the next slot if it can, and says whether it did. */
  applyNext(): boolean {
    this.extend()
    if (this.slots.length === 0) return false
    const [{ ranges, old, rider }] = this.slots
    for (const range of ranges) this.walk(range)
    if (!ranges.every(isComplete)) return false
    this.slots.shift()
    const { history } = this
    const seats = rider && this.ports.riders?.apply(history.seats, rider, history.applied.length)
    history.apply(old === undefined ? this.interleave(ranges) : [oldSource(this.terms, old)], seats)
    for (const { chain } of ranges) this.shelf.pass(chain[0].lane, chain[0].height, chain)
    return true
  }

  private extend(): void {
    if (this.slots.length === 0) this.heights = [...this.history.heights]
    // A slot of format 1 holds its entries, so none is read ahead of it.
    while (this.promising && this.slots.length < FETCH_WINDOW && this.slots.at(-1)?.old === undefined) {
      const slot = this.history.applied.slots + this.slots.length
      const value = this.ports.agreement.decision(slot)
      if (value === undefined) this.promising = false
      else this.slots.push(this.plan(slot, value))
    }
  }

  private plan(slot: number, value: Uint8Array): Backlog['slots'][number] {
    const { cut: bytes, rider } = splitRider(value)
    const cut = decodeCut(bytes, this.terms)
    const old = cut === undefined ? decodeOldBatch(value) : undefined
    if (cut === undefined && old === undefined)
      throw damaged(`the decision of the log's slot ${slot} is no cut`)
    const ranges: Range[] = []
    for (const { lane, height, hash, signatures } of cut ?? []) {
      const floor = this.heights[lane]
      if (height <= floor) continue
      this.heights[lane] = height
      ranges.push({
        slot,
        next: { lane, height, hash },
        floor,
        chain: [],
        signers: signatures.map(([member]) => member),
      })
    }
    return { ranges, old, rider }
  }

  /** One batch of each lane in turn. The lane that goes first changes with the slot. */
  private interleave(ranges: readonly Range[]): Source[] {
    const { n } = this.terms
    const turnOf = ({ slot, next }: Range): number => (next.lane + n - (slot % n)) % n
    const chains = ranges.toSorted((a, b) => turnOf(a) - turnOf(b)).map(({ chain }) => chain)
    const sources: Source[] = []
    for (let round = 1; chains.some(({ length }) => length >= round); round++) {
      for (const chain of chains) if (chain.length >= round) sources.push(chain[chain.length - round])
    }
    return sources
  }
}

export function oldSource(terms: Terms, values: readonly Uint8Array[]): Source {
  return { lane: NO_LANE, height: 0, hash: NO_HASH, leaves: leavesOf(terms, values) }
}
