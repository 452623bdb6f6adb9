/**
 * The decisions of earlier epochs, as one member gives them to an heir. A question is JSON. So is the answer,
 * but for values: those come one after another, each behind a `u32` that is its length or a mark.
 */
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import * as z from 'zod'
import { sha256 } from '#sha256'
import { listOf } from '../committee/validation.ts'
import { decodeDecided } from '../engine/decided.ts'
import { DECIDED, Journal } from '../engine/journal.ts'
import { DecidedList } from '../memory/lists.ts'
import { Allowance } from '../network/allowance.ts'
import type { Ledger } from '../store/ledger.ts'
import { type Item, type ListKind, PAGE, type Page } from './heir.ts'
import { count, hash } from './notes.ts'

export const ESTATE = 'estate'
export const PRUNED = 0xffff_ffff
export const NOT_HELD = 0xffff_fffe

/** An answer ends with the value that takes it past this many bytes. */
export const ANSWER_SIZE = 2 ** 20
/** Bytes a second for one peer, with this much added for each question and each read. */
const SERVED = { rate: 64 * 2 ** 20, question: 2 ** 18, read: 2 ** 11 }

/** In the JSON of one question or answer. */
export const MAX_VALUES = 4 * PAGE

const id = z.string().min(1).max(257)
const ids = listOf(id, PAGE)
export const itemsSchema = listOf(z.tuple([id, hash]), PAGE)

export const questionSchema = z.discriminatedUnion('type', [
  z.strictObject({
    type: z.literal('list'),
    epoch: count,
    kind: z.enum(['old', 'heir']),
    after: id.optional(),
    /** Of a list that the asker holds in full. */
    sum: hash.optional(),
  }),
  z.strictObject({ type: z.enum(['query', 'values']), epoch: count, ids }),
])

export type Question = z.infer<typeof questionSchema>

interface EstateInit {
  readonly ledger: Ledger
  /** Of the app's instances. */
  readonly letter: string
  /** The member has left all epochs before this one. */
  readonly epoch: number
  gives(kind: ListKind): boolean
}

export class Estate {
  private readonly journal: Journal
  private readonly lists = new Map<string, DecidedList>()
  private readonly allowances = new Map<string, Allowance>()
  /** By whether this member had inherited. */
  private readonly sums = new Map<boolean, Promise<string>>()

  constructor(private readonly init: EstateInit) {
    this.journal = new Journal(init.ledger)
  }

  get epoch(): number {
    return this.init.epoch
  }

  /** The digest of the decision, if this member holds it as one of an earlier epoch. */
  held(id: string): string | undefined {
    const entry = id.startsWith(this.init.letter) ? this.journal.entry(id) : undefined
    if (entry === undefined || entry.epoch >= this.epoch) return undefined
    return toText(entry.digest.length > 0 ? entry.digest : (this.journal.digest(id) as Uint8Array), 'hex')
  }

  /** A hash of this member's list. Most members' are the same, and need not be sent. */
  sum(): Promise<string> {
    const inherited = this.init.gives('heir')
    const sum = this.sums.get(inherited) ?? this.hashList()
    this.sums.set(inherited, sum)
    return sum
  }

  /** Undefined is a refusal, after which the peer asks again. */
  async answer(peer: string, question: Question): Promise<Uint8Array | undefined> {
    const allowance = this.allowances.get(peer) ?? new Allowance(SERVED.rate, SERVED.rate)
    this.allowances.set(peer, allowance)
    if (question.epoch !== this.epoch || !allowance.available) return undefined
    allowance.spend(SERVED.question + SERVED.read * (question.type === 'list' ? PAGE : question.ids.length))
    await this.init.ledger.written()
    if (question.type === 'values') {
      const values = this.values(question.ids)
      allowance.spend(values.length)
      return values
    }
    const answer = question.type === 'list' ? await this.page(peer, question) : this.itemsOf(question.ids)
    return answer && fromString(JSON.stringify(answer))
  }

  tick(): void {
    for (const list of this.lists.values()) list.tick()
  }

  close(): void {
    for (const list of this.lists.values()) list.close()
  }

  private async page(
    peer: string,
    { kind, after, sum }: Question & { type: 'list' },
  ): Promise<Page | undefined> {
    if (!this.init.gives(kind)) return undefined
    if (sum !== undefined && sum === (await this.sum())) return { items: [], more: false }
    const list = this.lists.get(kind + peer) ?? new DecidedList(() => this.ids())
    this.lists.set(kind + peer, list)
    const page = await list.page(after ?? '')
    return page && { items: this.itemsOf(page.ids), more: page.more }
  }

  private async *ids(): AsyncGenerator<string> {
    for await (const [key, entry] of this.init.ledger.entries(DECIDED + this.init.letter)) {
      if (decodeDecided(entry).epoch < this.epoch) yield key.slice(DECIDED.length)
    }
  }

  private itemsOf(asked: readonly string[]): Item[] {
    return asked.flatMap((id) => {
      const digest = this.held(id)
      return digest === undefined ? [] : [[id, digest] as const]
    })
  }

  private values(asked: readonly string[]): Uint8Array {
    const parts: Uint8Array[] = []
    let size = 0
    for (const id of asked) {
      const held = this.held(id) !== undefined
      const value = held ? this.journal.decision(id) : undefined
      const length = value?.length ?? (held && this.journal.isPruned(id) ? PRUNED : NOT_HELD)
      parts.push(Uint8Array.of(length >>> 24, length >>> 16, length >>> 8, length), ...(value ? [value] : []))
      size += value?.length ?? 0
      if (size > ANSWER_SIZE) break
    }
    return concat(parts)
  }

  private async hashList(): Promise<string> {
    await this.init.ledger.written()
    let sum = sha256(new Uint8Array(0))
    for await (const id of this.ids()) sum = sha256(sum, fromString(this.held(id) + id))
    return toText(sum, 'hex')
  }
}
