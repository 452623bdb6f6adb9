/**
 * Gets the batches that decided cuts name and this member lacks. It deals the missing ranges out among
 * the peers that should have them, one request to each at a time. Every batch is checked against the
 * hash that names it, so any one peer's word is enough, and one that withholds loses only its turn.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { type Backlog, isComplete, type Range } from './backlog.ts'
import { decodeList, placeFields, readBatch, readHeader } from './batch.ts'
import { NUMBER_SIZE, pack } from './fields.ts'
import type { History } from './history.ts'
import type { Peers } from './peers.ts'
import type { Ports, Terms } from './ports.ts'
import type { Shelf } from './shelf.ts'
import type { Signer } from './signer.ts'
import { MOST_SUPPLIED, MOST_WANTS } from './supplier.ts'

/** Ticks without any answer after which a range is asked of another peer too. It doubles each time. */
const FIRST_PATIENCE = 4
const LONGEST_PATIENCE = 64

/** Ticks to wait for a batch that seems to be on its way from its author. */
const ARRIVAL_TICKS = 4
/** After such a wait was in vain, the slots for which that author gets no other. */
const DISTRUST_SLOTS = 64

/** Ticks after which a range is asked of anybody, since a certificate names only some who signed. */
const ANYBODY_TICKS = 8
const LOST_TICKS = 20

interface Search {
  /** The peer that is counted on. */
  asked?: number
  /** The peers that had nothing, since the last tick. */
  readonly tried: Set<number>
  /** Those that have had nothing since it last got anywhere. */
  readonly lacking: Set<number>
  age: number
}

interface Parts {
  readonly history: History
  readonly shelf: Shelf
  readonly peers: Peers
  readonly backlog: Backlog
  /** By lane. */
  readonly signers: ReadonlyMap<number, Signer>
}

export class Fetcher {
  private readonly searches = new Map<Range, Search>()
  /** By peer: the request that it has not answered. */
  private readonly requests = new Map<number, { ranges: Range[]; age: number }>()
  /** By lane: the slot from which its batches are waited for again. */
  private readonly distrusted: number[] = []
  private patience = FIRST_PATIENCE
  private rotation = 0

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly parts: Parts,
  ) {}

  get busy(): boolean {
    return this.searches.size > 0
  }

  /** A range of the next slot that n − t members have long lacked, among them one that signed it. */
  get lost(): Range | undefined {
    const { n, t, self } = this.terms
    for (const [range, { lacking, age }] of this.searches) {
      if (range.slot !== this.parts.history.applied.slots || age < LOST_TICKS) continue
      const forgotten = range.signers.some((member) => member === self || lacking.has(member))
      if (forgotten && lacking.size + 1 >= n - t) return range
    }
    return undefined
  }

  linkOpened(member: number): void {
    this.release(member)
    this.requests.delete(member)
  }

  /** The history has jumped, so none of the ranges is wanted any more. */
  jumped(): void {
    this.searches.clear()
    for (const request of this.requests.values()) request.ranges = []
  }

  receive(from: number, list: Uint8Array): void {
    const request = this.requests.get(from)
    if (request === undefined) return
    const batches = decodeList(list, MOST_SUPPLIED)
    if (batches === undefined) this.ports.blame(from, 'malformed')
    const served = this.take(from, request.ranges, batches ?? [])
    if (served) for (const other of this.requests.values()) other.age = 0
    for (const search of request.ranges.map((range) => this.searches.get(range))) {
      if (served) search?.lacking.clear()
      else for (const peers of [search?.tried, search?.lacking]) peers?.add(from)
    }
    this.release(from)
    this.requests.delete(from)
  }

  turn(): void {
    const { backlog, shelf, history, peers } = this.parts
    for (const range of this.searches.keys()) if (isComplete(range)) this.searches.delete(range)
    const dealt = new Map<number, Range[]>()
    for (const range of backlog.gaps) {
      if (range.slot > history.applied.slots && shelf.weight >= this.terms.bounds.fetched) break
      backlog.walk(range)
      if (isComplete(range)) continue
      const search = this.searches.get(range) ?? { tried: new Set(), lacking: new Set(), age: 0 }
      this.searches.set(range, search)
      if (search.asked !== undefined || this.isArriving(range, search)) continue
      search.asked = this.choose(range, search, dealt)
      if (search.asked !== undefined) dealt.set(search.asked, [...(dealt.get(search.asked) ?? []), range])
    }
    if (this.searches.size === 0) this.patience = FIRST_PATIENCE
    for (const [member, ranges] of dealt) {
      this.requests.set(member, { ranges, age: 0 })
      const wants = ranges.flatMap(({ next, floor }) => [...placeFields(next), [floor, NUMBER_SIZE] as const])
      peers.tell(member, { wants: pack(wants) })
    }
  }

  tick(): void {
    for (const [range, search] of this.searches) {
      search.tried.clear()
      if (this.isArriving(range, search) && search.age + 1 === ARRIVAL_TICKS) {
        this.distrusted[range.next.lane] = range.slot + DISTRUST_SLOTS
      }
      search.age++
    }
    let late = false
    for (const [member, request] of this.requests) {
      if (++request.age >= this.patience) late = this.release(member) || late
      // The request or its answer may have been dropped.
      if (request.age >= 2 * LONGEST_PATIENCE) this.requests.delete(member)
    }
    if (late) this.patience = Math.min(LONGEST_PATIENCE, 2 * this.patience)
  }

  /** Stores the batches that the ranges lack, and says whether there were any. */
  private take(from: number, ranges: readonly Range[], batches: readonly Uint8Array[]): boolean {
    let served = false
    for (const bytes of batches) {
      const { lane, height } = readHeader(bytes) ?? {}
      const range = ranges.find((range) => range.next.lane === lane && range.next.height === height)
      if (range === undefined || isComplete(range)) continue
      const batch = readBatch(this.terms, bytes)
      if (batch === undefined || !equalBytes(batch.outline.hash, range.next.hash)) {
        // A late answer to an earlier request may be for another height, but never for another fork.
        this.ports.blame(from, 'invalid')
        break
      }
      this.parts.shelf.put(batch)
      this.parts.backlog.walk(range)
      served = true
    }
    return served
  }

  /** Stops counting on the peer, and says whether any range did. */
  private release(member: number): boolean {
    const searches = (this.requests.get(member)?.ranges ?? []).map((range) => this.searches.get(range))
    const counted = searches.filter((search): search is Search => search?.asked === member)
    for (const search of counted) search.asked = undefined
    return counted.length > 0
  }

  /** On a slow line a cut overtakes its batches, and to fetch them as well would double the load. */
  private isArriving({ slot, next: { lane, height } }: Range, { age }: Search): boolean {
    const last = this.parts.signers.get(lane)?.lastOffered
    const live =
      last !== undefined && last < height && this.ports.links.isUp(lane) && !this.parts.peers.isAhead(lane)
    return live && age < ARRIVAL_TICKS && slot >= (this.distrusted[lane] ?? 0)
  }

  private choose(
    range: Range,
    { tried, age }: Search,
    dealt: ReadonlyMap<number, Range[]>,
  ): number | undefined {
    const { others } = this.terms
    for (let step = 0; step < others.length; step++) {
      const member = others[(this.rotation + step) % others.length]
      const holds =
        age >= ANYBODY_TICKS ||
        range.signers.includes(member) ||
        this.parts.peers.slotsOf(member) > range.slot
      const free = !this.requests.has(member) && (dealt.get(member)?.length ?? 0) < MOST_WANTS
      if (!holds || !free || tried.has(member) || !this.ports.links.isUp(member)) continue
      this.rotation += step + 1
      return member
    }
  }
}
