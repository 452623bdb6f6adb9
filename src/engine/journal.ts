/**
 * What the ledger holds of instances: the numbered step records of each one that has not halted, and
 * every decision. A journal outlives the decision until its instance halts, since slower members may
 * still need this one's messages after a restart.
 */
import { sha256 } from '#sha256'
import type { Member } from '../../protocols/core/scope.ts'
import type { Instance, Step } from '../../protocols/instance.ts'
import { StoreError } from '../errors.ts'
import { HALTS_REMEMBERED } from '../limits.ts'
import { damaged, type Ledger } from '../store/ledger.ts'
import { type Decided, decodeDecided, encodeDecided, isOld } from './decided.ts'
import { Order } from './order.ts'
import { Pile } from './pile.ts'
import { encodeRecord, replay } from './record.ts'

// The ID comes last in each key, so no character in it means anything.
export const RECORDS = 'journal/'
const NUMBER_WIDTH = 8
const recordKey = (id: string, number: number): string =>
  `${RECORDS}${number.toString(16).padStart(NUMBER_WIDTH, '0')}/${id}`
export const idOfRecord = (key: string): string => key.slice(recordKey('', 0).length)
const decisionKey = (id: string): string => `decision/${id}`
/** Holds the decision's digest, which outlasts the value, and can be asked for without reading megabytes. */
export const DECIDED = 'decided/'
/** This member's proposal, where it could not be stepped at once. */
export const PROPOSAL = 'proposal/'
/** Only without a store: marks an instance whose records were given up. */
export const SILENT = 'silent/'

/** Of the latest decisions, which their tenants and slower peers are about to ask for. */
const KEPT_BYTES = 8 * 2 ** 20
const KEPT_VALUES = 16

/** A decision, or its digest alone. The epoch is the journal's unless it is given. */
export interface Learned {
  readonly digest: Uint8Array
  readonly value?: Uint8Array
  readonly epoch?: number
}

export class Journal {
  readonly order: Order
  /** The instances whose records were given up. */
  readonly silent = new Set<string>()

  /** By instance that has records: their number and their bytes. */
  private readonly extents = new Map<string, { length: number; size: number }>()
  /** Without a store: the steps of the instances in memory, which become records only if those leave it. */
  private readonly unwritten = new Map<string, Step[]>()
  /** The sizes of the proposals that wait for a step. */
  private readonly proposals = new Map<string, number>()
  /** Of the latest decisions on disk, the oldest first. */
  private readonly digests = new Map<string, Uint8Array>()
  private readonly values = new Map<string, Uint8Array>()
  private readonly kept = new Pile(KEPT_BYTES)

  constructor(
    private readonly ledger: Ledger,
    /** Whether the decision gets a place in `order`. */
    private readonly isOrdered: (id: string) => boolean = () => false,
    private readonly epoch = 0,
  ) {
    this.order = new Order(ledger)
  }

  /** The instances that have records or a proposal, as they were when the member last ran, but for those to `skip`. */
  async restore(
    memberIn: (id: string) => Member,
    skip: (id: string) => boolean,
  ): Promise<Map<string, Instance>> {
    for await (const [key] of this.ledger.entries(SILENT)) this.silent.add(key.slice(SILENT.length))
    const journals = new Map<string, Uint8Array[]>()
    for await (const [key, { length }] of this.ledger.entries(PROPOSAL)) {
      const id = key.slice(PROPOSAL.length)
      this.proposals.set(id, length)
      if (!skip(id)) journals.set(id, [])
    }
    for await (const [key, record] of this.ledger.entries(RECORDS)) {
      const id = idOfRecord(key)
      const expected = this.extend(id, record.length)
      if (key !== expected) throw damaged(`the entry ${JSON.stringify(expected)} is missing`)
      if (skip(id)) continue
      if (!journals.has(id)) journals.set(id, [])
      journals.get(id)?.push(record)
    }
    return new Map([...journals].map(([id, records]) => [id, replayOrRefuse(memberIn(id), id, records)]))
  }

  /** An instance that is not in memory, as it was when it left. A new one, if it has no records. */
  reload(member: Member, id: string): Instance {
    const records = Array.from({ length: this.extents.get(id)?.length ?? 0 }, (_, number) => {
      const record = this.ledger.latest(recordKey(id, number))
      if (record === undefined) throw damaged(`the entry ${JSON.stringify(recordKey(id, number))} is missing`)
      return record
    })
    return replayOrRefuse(member, id, records)
  }

  /** The bytes that are kept of an instance. */
  size(id: string): number {
    return (this.extents.get(id)?.size ?? 0) + (this.proposals.get(id) ?? 0)
  }

  /** Keeps a proposal until a step has taken it in. */
  holdProposal(id: string, value: Uint8Array): void {
    if (this.proposals.has(id)) return
    this.proposals.set(id, value.length)
    this.ledger.put(PROPOSAL + id, value)
    this.ledger.writeSoon()
  }

  heldProposal(id: string): Uint8Array | undefined {
    return this.proposals.has(id) ? this.ledger.latest(PROPOSAL + id) : undefined
  }

  append(id: string, step: Step): void {
    if (step.record.length === 0) return
    if (this.proposals.has(id) && step.record.some(({ type }) => type === 'proposal')) this.dropProposal(id)
    if (this.ledger.durable) this.write(id, step)
    else if (this.unwritten.get(id)?.push(step) === undefined) this.unwritten.set(id, [step])
  }

  /** The instance leaves memory, and may come back. */
  keep(id: string): void {
    for (const step of this.unwritten.get(id) ?? []) this.write(id, step)
    this.unwritten.delete(id)
  }

  /** For an instance that is not decided yet. */
  decide(id: string, value: Uint8Array, digest: Uint8Array, epoch = this.epoch): void {
    this.ledger.put(decisionKey(id), value)
    this.ledger.put(DECIDED + id, encodeDecided({ digest, epoch, fate: 'kept' }))
    if (this.isOrdered(id)) this.order.add(id)
    this.ledger.afterWrite(() => this.remember(id, value, digest))
  }

  /**
   * Stores a decision that no instance here has reached. The caller vouches for it, and for a value's fitting
   * the digest. What is stored already stands, except that a value that was missed is filled in.
   */
  learn(id: string, { digest, value, epoch = this.epoch }: Learned): void {
    const known = this.entry(id)
    if (value !== undefined && (known === undefined || known.fate === 'missed')) {
      this.decide(id, value, digest, known?.epoch ?? epoch)
    } else if (known === undefined) {
      this.ledger.put(DECIDED + id, encodeDecided({ digest, epoch, fate: 'missed' }))
      this.ledger.afterWrite(() => this.rememberDigest(id, digest))
    }
  }

  /** The decision, which is noted, is one of an earlier epoch. */
  predate(id: string): void {
    const known = this.entry(id) as Decided
    if (known.epoch >= this.epoch)
      this.ledger.put(DECIDED + id, encodeDecided({ ...known, epoch: this.epoch - 1 }))
  }

  /** Leaves only the digest of a decision that is on disk, and says whether there was a value to drop. */
  prune(id: string): boolean {
    const known = this.entry(id)
    if (known === undefined || known.fate === 'pruned') return false
    const digest = known.digest.length > 0 ? known.digest : sha256(this.decision(id) as Uint8Array)
    this.ledger.put(DECIDED + id, encodeDecided({ ...known, digest, fate: 'pruned' }))
    this.ledger.delete(decisionKey(id))
    this.values.delete(id)
    this.kept.delete(id)
    return known.fate === 'kept'
  }

  /** Leaves nothing of a decision, for a tenant that knows by itself which of its instances are past. */
  forget(id: string): void {
    if (this.entry(id) === undefined) return
    this.ledger.delete(DECIDED + id)
    this.ledger.delete(decisionKey(id))
  }

  /** Leaves only the decision. */
  halt(id: string): void {
    this.erase(id)
    if (this.silent.delete(id)) this.ledger.delete(SILENT + id)
  }

  /** Leaves only a mark that this member must not speak in the instance. */
  silence(id: string): void {
    if (this.silent.has(id)) return
    this.erase(id)
    this.silent.add(id)
    this.ledger.put(SILENT + id, new Uint8Array(0))
  }

  isSilent(id: string): boolean {
    return this.silent.has(id)
  }

  /** Whether the decision is on disk. */
  isDecided(id: string): boolean {
    return this.digests.has(id) || this.ledger.get(DECIDED + id) !== undefined
  }

  /** Whether the instance is among the last that were decided, which takes no read. */
  isLatelyDecided(id: string): boolean {
    return this.digests.has(id)
  }

  /** What is noted of the decision, whether that is on disk yet or not. */
  entry(id: string): Decided | undefined {
    const bytes = this.ledger.latest(DECIDED + id)
    return bytes && decodeDecided(bytes)
  }

  /** Whether the instance is decided, and this member has no value. */
  isPruned(id: string): boolean {
    return (this.entry(id)?.fate ?? 'kept') !== 'kept'
  }

  /** The SHA-256 of the decision, if that is on disk. */
  digest(id: string): Uint8Array | undefined {
    const known = this.digests.get(id)
    if (known !== undefined || !this.isDecided(id)) return known
    const stored = (this.entry(id) as Decided).digest
    if (stored.length > 0) return stored
    // Hashed once, and not for each request of a peer.
    const digest = sha256(this.decision(id) as Uint8Array)
    this.ledger.put(DECIDED + id, digest)
    this.rememberDigest(id, digest)
    return digest
  }

  /** The decision, if it is on disk and has not been pruned. */
  decision(id: string): Uint8Array | undefined {
    return this.values.get(id) ?? this.ledger.get(decisionKey(id))
  }

  /** The decided instances whose IDs begin with `prefix`. */
  async *decided(prefix: string): AsyncGenerator<string> {
    for await (const [key] of this.ledger.entries(DECIDED + prefix)) yield key.slice(DECIDED.length)
  }

  /** Those of them that an earlier format stored, and that still have their values. */
  async *unordered(prefix: string): AsyncGenerator<string> {
    for await (const [key, bytes] of this.ledger.entries(DECIDED + prefix)) {
      if (isOld(bytes)) yield key.slice(DECIDED.length)
    }
  }

  private write(id: string, step: Step): void {
    const parts = encodeRecord(step)
    const size = parts.reduce((sum, part) => sum + part.length, 0)
    this.ledger.put(this.extend(id, size), parts)
  }

  /** Gives the key of the instance's next record. */
  private extend(id: string, size: number): string {
    const extent = this.extents.get(id) ?? { length: 0, size: 0 }
    this.extents.set(id, extent)
    extent.size += size
    return recordKey(id, extent.length++)
  }

  private erase(id: string): void {
    const length = this.extents.get(id)?.length ?? 0
    for (let number = 0; number < length; number++) this.ledger.retract(recordKey(id, number))
    this.extents.delete(id)
    this.unwritten.delete(id)
    this.dropProposal(id)
  }

  private dropProposal(id: string): void {
    if (this.proposals.delete(id)) this.ledger.delete(PROPOSAL + id)
  }

  private remember(id: string, value: Uint8Array, digest: Uint8Array): void {
    this.rememberDigest(id, digest)
    this.values.set(id, value)
    const size = Math.max(value.buffer.byteLength, KEPT_BYTES / KEPT_VALUES)
    for (const oldest of this.kept.add(id, size)) this.values.delete(oldest)
  }

  private rememberDigest(id: string, digest: Uint8Array): void {
    this.digests.set(id, digest)
    if (this.digests.size <= HALTS_REMEMBERED) return
    const [oldest] = this.digests.keys()
    this.digests.delete(oldest)
  }
}

function replayOrRefuse(member: Member, id: string, records: Uint8Array[]): Instance {
  try {
    return replay(member, id, records)
  } catch (error) {
    // The checksums held, so the records are as they were written.
    throw new StoreError(
      `This release cannot replay the journal of ${JSON.stringify(id)}: ${(error as Error).message}. Keep the store, and go back to the release that wrote it until that instance has halted.`,
    )
  }
}
