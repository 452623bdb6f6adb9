/**
 * The predicate of entries and of batches, with a short memory, so that an entry that comes by `append`,
 * from peers and in several batches is judged once. What it remembers never changes a verdict.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { decodeBatch, type Entry, identify, MAX_BATCH_ENTRIES } from './batch.ts'

/** `recursive` checks a few batches on its way to a decision, and the others mostly one. */
const BATCHES_KEPT = 4

interface CheckerInit {
  /** The app's. Never rejects. */
  predicate(value: Uint8Array): Promise<boolean>
  /** Whether the entry is in the pool or the log, and so has passed. */
  isKnown(key: string): boolean
}

export class Checker {
  /** By key: verdicts still to come, and entries that passed lately in a batch. */
  private readonly running = new Map<string, Promise<boolean>>()
  private readonly passed = new Set<string>()
  private batches: { batch: Uint8Array; entries: readonly Entry[] }[] = []

  constructor(private readonly init: CheckerInit) {}

  /** For an entry that is in neither the pool nor the log. */
  async checkEntry({ key, value }: Entry): Promise<boolean> {
    if (this.passed.has(key)) return true
    const running = this.running.get(key)
    if (running !== undefined) return running
    const verdict = this.init.predicate(value)
    this.running.set(key, verdict)
    const valid = await verdict
    this.running.delete(key)
    return valid
  }

  /** A batch may repeat entries, also those of earlier slots: its validity must not depend on the log. */
  async checkBatch(batch: Uint8Array): Promise<boolean> {
    const entries = this.entriesOf(batch)
    if (entries === undefined) return false
    const unknown = entries.filter(({ key }) => !this.init.isKnown(key))
    const verdicts = await Promise.all(unknown.map((entry) => this.checkEntry(entry)))
    if (verdicts.includes(false)) return false
    if (this.passed.size > BATCHES_KEPT * MAX_BATCH_ENTRIES) this.passed.clear()
    for (const { key } of unknown) this.passed.add(key)
    this.remember(batch, entries)
    return true
  }

  /** Undefined if `batch` is none. One that was seen lately is not hashed again. */
  entriesOf(batch: Uint8Array): readonly Entry[] | undefined {
    const known = this.batches.find((other) => equalBytes(other.batch, batch))
    return known?.entries ?? decodeBatch(batch)?.map(identify)
  }

  remember(batch: Uint8Array, entries: readonly Entry[]): void {
    this.batches = [{ batch, entries }, ...this.batches].slice(0, BATCHES_KEPT)
  }

  /** A slot is applied, so its batches will not be seen again. */
  forgetBatches(): void {
    this.batches = []
  }
}
