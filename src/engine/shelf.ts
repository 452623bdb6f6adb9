/**
 * The instances that have left memory and have not halted: those that were abandoned, and those that are
 * decided and wait for other members to decide. Each keeps its journal, and a summary from which most
 * of what peers send can be dealt with, without a replay.
 *
 * Without a store the journals are in memory after all, so past a budget the oldest are given up. The
 * member then never speaks in those instances again, which costs no safety but may leave a peer waiting.
 */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import type { Ledger } from '../store/ledger.ts'
import type { Journal } from './journal.ts'
import { Pile } from './pile.ts'

export const SHELF = 'shelf/'

/**
 * How long a peer that merely waits does not bring an instance back. An abandoned one comes back in the end
 * since it may lack frames of another member that has abandoned it too, but not at each request, or two such
 * members would wake each other for ever. For a decided one, the peer first gets time to fetch.
 */
const REST_MS = { abandoned: 30_000, decided: 4000 }

const SPARE_BYTES = 32 * 2 ** 20
const NEEDED_BYTES = 256 * 2 ** 20

/** What a journal in memory is charged beyond its bytes, for its keys and arrays. */
const ENTRY_COST = 4096

export interface Summary {
  /** Whether the records hold this member's proposal. */
  readonly proposed: boolean
  /** Whether a vote in them could count towards a decision. Where that was not noted, it must be assumed. */
  readonly voting?: boolean
  /** The members known to have this member's decision, itself included. Empty if it has none. */
  readonly deciders: readonly number[]
  /** By member: how many numbered messages this one has taken from it, and has sent to it. */
  readonly taken: readonly number[]
  readonly sent: readonly number[]
}

/** How many messages a bitmap of their numbers stands for. */
export function countBits(bitmap: Uint8Array): number {
  let count = 0
  for (const byte of bitmap) for (let bits = byte; bits !== 0; bits &= bits - 1) count++
  return count
}

export class Shelf {
  readonly voting = new Set<string>()

  /** By instance, the oldest first: a bit for each member whose messages the journal holds. */
  private readonly speakers = new Map<string, bigint>()
  /** Of those that had nothing left to do: when they came, by `performance.now()`. */
  private readonly restingSince = new Map<string, number>()
  /** The decided ones, in the order in which they are to be asked after. */
  private readonly parked = new Set<string>()
  /** Without a store: the journals of decisions that t + 1 members say they can give, and all others. */
  private readonly spare = new Pile(SPARE_BYTES)
  private readonly needed = new Pile(NEEDED_BYTES)
  /** The instances that are in memory, and marked in the ledger as ones that nobody here waits for. */
  private readonly lent = new Set<string>()

  constructor(
    private readonly ledger: Ledger,
    private readonly journal: Journal,
    private readonly t: number,
  ) {}

  get hasParked(): boolean {
    return this.parked.size > 0
  }

  async load(): Promise<void> {
    for await (const [key, bytes] of this.ledger.entries(SHELF)) {
      const id = key.slice(SHELF.length)
      if (bytes.length === 0) this.lent.add(id)
      else this.index(id, JSON.parse(toText(bytes)))
    }
  }

  /** After a restart. An instance that was lent and has no records leaves no trace. */
  settle(residents: { has(id: string): boolean }): void {
    for (const id of this.lent) if (!residents.has(id)) this.remove(id)
    if (!this.ledger.durable) for (const id of [...this.speakers.keys()]) this.weigh(id, this.summary(id))
  }

  ids(): string[] {
    return [...this.speakers.keys()]
  }

  has(id: string): boolean {
    return this.speakers.has(id)
  }

  isLent(id: string): boolean {
    return this.lent.has(id)
  }

  isParked(id: string): boolean {
    return this.parked.has(id)
  }

  /** The instance has just been put here, and was waiting for nothing but its peers. */
  rest(id: string): void {
    if (this.has(id)) this.restingSince.set(id, performance.now())
  }

  isResting(id: string): boolean {
    const since = this.restingSince.get(id) ?? Number.NEGATIVE_INFINITY
    return performance.now() - since < REST_MS[this.parked.has(id) ? 'decided' : 'abandoned']
  }

  /** Reads the store. */
  summary(id: string): Summary {
    return JSON.parse(toText(this.ledger.latest(SHELF + id) as Uint8Array))
  }

  wordsOf(member: number): string[] {
    const bit = 1n << BigInt(member)
    return [...this.speakers].filter(([, speakers]) => speakers & bit).map(([id]) => id)
  }

  /** Up to `count` decided instances, those that have waited longest for their turn. */
  takeTurns(count: number): string[] {
    const ids: string[] = []
    for (const id of this.parked) if (ids.push(id) === count) break
    for (const id of ids) this.parked.delete(id)
    for (const id of ids) this.parked.add(id)
    return ids
  }

  put(id: string, summary: Summary): void {
    this.ledger.put(SHELF + id, fromString(JSON.stringify(summary)))
    this.lent.delete(id)
    this.index(id, summary)
    if (!this.ledger.durable) this.weigh(id, summary)
  }

  /** The instance is in memory, where its summary goes out of date, but nobody here waits for it. */
  lend(id: string): void {
    this.ledger.put(SHELF + id, new Uint8Array(0))
    this.lent.add(id)
    this.unindex(id)
  }

  remove(id: string): void {
    if (!this.lent.delete(id) && !this.has(id)) return
    this.ledger.delete(SHELF + id)
    this.unindex(id)
  }

  private weigh(id: string, { deciders }: Summary): void {
    const pile = deciders.length > this.t ? this.spare : this.needed
    this.needed.delete(id)
    for (const oldest of pile.add(id, ENTRY_COST + this.journal.size(id))) {
      // A vote in an instance that has not halted keeps the member from closing, so its mark stays.
      if (this.parked.has(oldest) && !this.voting.has(oldest)) this.journal.halt(oldest)
      else this.journal.silence(oldest)
      this.remove(oldest)
    }
  }

  private index(id: string, { deciders, taken, voting = true }: Summary): void {
    const speakers = taken.reduce(
      (bits, count, member) => (count > 0 ? bits | (1n << BigInt(member)) : bits),
      0n,
    )
    this.speakers.set(id, speakers)
    if (deciders.length > 0) this.parked.add(id)
    if (voting) this.voting.add(id)
  }

  private unindex(id: string): void {
    this.speakers.delete(id)
    this.voting.delete(id)
    this.parked.delete(id)
    this.restingSince.delete(id)
    this.spare.delete(id)
    this.needed.delete(id)
  }
}
