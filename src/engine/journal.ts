/**
 * What the ledger holds of instances: the numbered step records of each open one, and every decision.
 * A journal outlives the decision until its instance halts, since slower members may still need this
 * one's messages after a restart.
 */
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
/** An empty entry, so that asking whether there is a decision does not read megabytes. */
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

  decide(id: string, value: Uint8Array): void {
    this.ledger.put(decisionKey(id), value)
    this.ledger.put(decidedKey(id), new Uint8Array(0))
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

  /** The decision, if it is on disk. */
  decision(id: string): Uint8Array | undefined {
    return this.ledger.get(decisionKey(id))
  }
}
