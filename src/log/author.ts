/**
 * This member's own lane. It offers one batch at a time, each on top of the last one certified, so
 * batches grow with the load.
 *
 * Of the n − t honest answers to a batch, either a quorum signs or t + 1 refuse something. Then the
 * entries that t + 1 refuse are rejected, or if there are none the next batch is half as large, and
 * the author builds again at the same height. So a lane may fork. It also does after a restart, since
 * the author stores nothing about itself. Only heights count when applying: once a batch's height has
 * passed, whichever of its entries the log lacks go back in line.
 *
 * Signers keep the batches that were given up, which may use up their room at that height. The empty
 * batch, which is exempt, then takes the lane past it.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { makeBatch, type Outline } from './batch.ts'
import { type Certificate, encodeCut } from './cut.ts'
import { NO_HASH } from './fields.ts'
import type { History } from './history.ts'
import { MAX_BATCH_ENTRIES } from './limits.ts'
import type { Line, Waiting } from './line.ts'
import { Offer } from './offer.ts'
import type { Peers } from './peers.ts'
import type { Answer, Ports, Terms } from './ports.ts'
import type { Shelf } from './shelf.ts'
import type { Tips } from './tips.ts'

/** Past this many batches that wait for a slot, each further one must have twice as many entries. */
const EAGER_BATCHES = 4

interface Parts {
  readonly history: History
  readonly line: Line
  readonly shelf: Shelf
  readonly tips: Tips
  readonly peers: Peers
}

export class Author {
  /** The batches that are certified and not applied, the lowest first. */
  private readonly certified: { outline: Outline; entries: Waiting[] }[] = []
  /** The batch on offer, with the empty one of its height if that is needed too. */
  private current: { offer: Offer; entries: Waiting[]; empty?: Offer } | undefined
  private mostEntries = MAX_BATCH_ENTRIES
  /** Ticks before the empty batch is tried. It doubles, since faulty members can feign being crowded. */
  private patience = 2

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly parts: Parts,
  ) {}

  get busy(): boolean {
    return this.current !== undefined || this.line.size > 0
  }

  /** How many entries have no index yet. */
  get waiting(): number {
    const sent = this.certified.reduce((sum, { entries }) => sum + entries.length, 0)
    return this.line.size + sent + (this.current?.entries.length ?? 0)
  }

  receive(from: number, answer: Answer): void {
    for (const offer of this.offers)
      if (equalBytes(offer.batch.outline.hash, answer.batch)) offer.receive(from, answer)
  }

  linkOpened(member: number): void {
    for (const offer of this.offers) offer.poll([member])
  }

  tick(): void {
    this.line.tick()
    for (const offer of this.offers) if (++offer.age > 1) offer.poll(this.terms.others)
  }

  /** A slot has been applied. */
  applied(): void {
    const { current, certified } = this
    const outline = current?.offer.batch.outline
    if (outline && (outline.height <= this.height || this.parts.history.leaves.hasAll(outline.leaves))) {
      this.giveUp(current?.entries ?? [])
    }
    const passed = certified.filter(({ outline }) => outline.height <= this.height)
    certified.splice(0, passed.length)
    for (const { entries } of passed.reverse()) this.line.restore(entries)
  }

  /** The committee has ended. The entries of batches that are not applied go back in line, in their order. */
  retire(): void {
    const batches = [...this.certified.splice(0), ...(this.current === undefined ? [] : [this.current])]
    this.current = undefined
    this.line.restore(batches.flatMap(({ entries }) => entries))
  }

  turn(): void {
    this.conclude()
    if (this.current === undefined) this.build()
    for (const offer of this.offers) offer.turn(this.parts.peers)
  }

  private conclude(): void {
    if (this.current === undefined) return
    const { offer, entries, empty } = this.current
    const [full, bare] = [offer.certificate, empty?.certificate]
    if (full !== undefined) {
      this.announce(offer, full, entries)
      this.giveUp([], offer)
      this.mostEntries = Math.min(MAX_BATCH_ENTRIES, 2 * this.mostEntries)
      this.patience = 2
    } else if (empty !== undefined && bare !== undefined) {
      this.announce(empty, bare, [])
      this.giveUp(entries)
      this.patience *= 2
    } else if (offer.refused) {
      const rest = entries.filter((_, place) => !offer.refuses(place))
      if (rest.length === entries.length) this.mostEntries = Math.ceil(entries.length / 2)
      for (const [place, entry] of entries.entries())
        if (offer.refuses(place)) entry.done('refused by others')
      this.giveUp(rest)
    } else if (
      empty === undefined &&
      offer.crowded &&
      offer.age >= this.patience &&
      this.certified.length === 0
    ) {
      this.current.empty = this.offerOf([])
    }
  }

  private announce({ batch: { outline } }: Offer, certificate: Certificate, entries: Waiting[]): void {
    const { shelf, tips, peers } = this.parts
    shelf.keep(outline)
    this.certified.push({ outline, entries })
    tips.add(certificate)
    peers.tellAll({ tips: encodeCut([certificate]) })
  }

  /** Ends the offer, and puts `entries` back in line. Unless it succeeded, signers are told not to take it over. */
  private giveUp(entries: readonly Waiting[], succeeded?: Offer): void {
    for (const { batch } of this.offers) this.parts.shelf.withdraw(batch.outline)
    if (succeeded === undefined) this.ports.links.offer(this.terms.others, {})
    this.current = undefined
    this.line.restore(entries)
  }

  private build(): void {
    const { line, certified } = this
    const { bounds, room } = this.terms
    const mostBytes = Math.min(bounds.batchBytes, room)
    const enough = line.size >= 2 ** (certified.length - EAGER_BATCHES) || line.size >= this.mostEntries
    if (line.size === 0 || (!enough && line.bytes < mostBytes / 2)) return
    if (certified.reduce((sum, { outline }) => sum + outline.weight, 0) >= bounds.window) return
    const entries = line.take(this.mostEntries, mostBytes)
    if (entries.length > 0) this.current = { offer: this.offerOf(entries), entries }
  }

  private offerOf(entries: readonly Waiting[]): Offer {
    const { self: lane, hash } = this.terms
    const base = this.certified.at(-1)?.outline ?? { height: this.height, hash: NO_HASH }
    const batch = makeBatch(hash, { lane, height: base.height + 1, parent: base.hash }, entries)
    this.parts.shelf.draft(batch)
    return new Offer(this.terms, this.ports, batch)
  }

  private get line(): Line {
    return this.parts.line
  }

  private get offers(): Offer[] {
    const { offer, empty } = this.current ?? {}
    return offer === undefined ? [] : empty === undefined ? [offer] : [offer, empty]
  }

  private get height(): number {
    return this.parts.history.heights[this.terms.self]
  }
}
