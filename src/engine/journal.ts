/**
 * What the ledger holds of instances: the numbered step records of each open one, and every decision.
 * A journal outlives the decision until its instance halts, since slower members may still need this
 * one's messages after a restart.
 */
import { sha256 } from '#sha256'
import type { Member } from '../../protocols/core/scope.ts'
import type { Instance, Step } from '../../protocols/instance.ts'
import { StoreError } from '../errors.ts'
import { damaged, type Ledger } from '../store/ledger.ts'
import { encodeRecord, replay } from './record.ts'

// The ID comes last in each key, so no character in it means anything.
const RECORDS = 'journal/'
const NUMBER_WIDTH = 8
const recordKey = (id: string, number: number): string =>
  `${RECORDS}${number.toString(16).padStart(NUMBER_WIDTH, '0')}/${id}`
const decisionKey = (id: string): string => `decision/${id}`
/** Holds the decision's digest, so that asking for that does not read megabytes. Empty in format 1. */
const decidedKey = (id: string): string => `decided/${id}`

export class Journal {
  /** By open instance. */
  private readonly lengths = new Map<string, number>()

  constructor(private readonly ledger: Ledger) {}

  /** The instances that were open when the member last ran, as they were. */
  async restore(member: Member): Promise<Map<string, Instance>> {
    const journals = new Map<string, Uint8Array[]>()
    for await (const [key, record] of this.ledger.entries(RECORDS)) {
      const id = key.slice(recordKey('', 0).length)
      const records = journals.get(id) ?? []
      if (key !== recordKey(id, records.length)) {
        throw damaged(`the entry ${JSON.stringify(recordKey(id, records.length))} is missing`)
      }
      records.push(record)
      journals.set(id, records)
    }
    const instances = new Map<string, Instance>()
    for (const [id, records] of journals) {
      this.lengths.set(id, records.length)
      try {
        instances.set(id, replay(member, id, records))
      } catch (error) {
        // The checksums held, so the records are as they were written.
        throw new StoreError(
          `This release cannot replay the journal of ${JSON.stringify(id)}: ${(error as Error).message}. Keep the store, and go back to the release that wrote it until that instance has halted.`,
        )
      }
    }
    return instances
  }

  append(id: string, step: Step): void {
    if (!this.ledger.durable || step.record.length === 0) return
    const number = this.lengths.get(id) ?? 0
    this.lengths.set(id, number + 1)
    this.ledger.put(recordKey(id, number), encodeRecord(step))
  }

  decide(id: string, value: Uint8Array, digest = sha256(value)): void {
    this.ledger.put(decisionKey(id), value)
    this.ledger.put(decidedKey(id), digest)
  }

  /** Leaves only the decision. */
  halt(id: string): void {
    const length = this.lengths.get(id) ?? 0
    for (let number = 0; number < length; number++) this.ledger.delete(recordKey(id, number))
    this.lengths.delete(id)
  }

  isDecided(id: string): boolean {
    return this.ledger.get(decidedKey(id)) !== undefined
  }

  /** The SHA-256 of the decision, if that is on disk. */
  digest(id: string): Uint8Array | undefined {
    const digest = this.ledger.get(decidedKey(id))
    return digest?.length === 0 ? sha256(this.decision(id) as Uint8Array) : digest
  }

  /** The names of one tenant's decided instances. */
  async *decided(letter: string): AsyncGenerator<string> {
    const prefix = decidedKey(letter)
    for await (const [key] of this.ledger.entries(prefix)) yield key.slice(prefix.length)
  }

  /** The decision, if it is on disk. */
  decision(id: string): Uint8Array | undefined {
    return this.ledger.get(decisionKey(id))
  }
}
