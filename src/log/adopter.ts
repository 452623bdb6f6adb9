/**
 * Takes over the entries of a batch that this member has signed, and whose author has gone or has
 * forgotten it. An author that gives a batch up says so, and one that gets it certified builds on it.
 */
import { type Batch, entriesOf } from './batch.ts'
import type { History } from './history.ts'
import type { Ports, Terms } from './ports.ts'
import type { Tips } from './tips.ts'

/** Ticks to wait for an author that has gone or forgotten, and for one that is merely silent. */
const PATIENCE = { gone: 2, silent: 40 }

export interface AdopterParts {
  readonly history: History
  readonly tips: Tips
  /** Puts the entries in this member's own lane. */
  adopt(values: readonly Uint8Array[]): void
}

interface Watched {
  readonly batch: Batch
  signed: boolean
  age: number
}

export class Adopter {
  /** The batch that the author waits for, as far as this member knows. */
  private latest: Watched | undefined
  /** One that the author has put another in the place of, without a word. */
  private forgotten: Watched | undefined

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly parts: AdopterParts,
    private readonly lane: number,
  ) {}

  get busy(): boolean {
    return this.forgotten !== undefined || this.stranded !== undefined
  }

  /** How many entries are in a signed batch that is still on offer. */
  get waiting(): number {
    return this.stranded?.batch.outline.count ?? 0
  }

  offered(batch: Batch): void {
    const { id, height, count } = batch.outline
    const { stranded } = this
    if (count === 0 || this.latest?.batch.outline.id === id) return
    if (stranded !== undefined && height <= stranded.batch.outline.height)
      this.forgotten ??= { ...stranded, age: 0 }
    this.latest = { batch, signed: false, age: 0 }
  }

  signed({ outline }: Batch): void {
    if (this.latest?.batch.outline.id === outline.id) this.latest.signed = true
  }

  /** The latest batch is given up, or its height is applied. */
  withdrawn(): void {
    this.latest = undefined
  }

  tick(): void {
    const { stranded, forgotten } = this
    const patience = this.ports.links.isUp(this.lane) ? PATIENCE.silent : PATIENCE.gone
    if (stranded !== undefined && this.adoptIfDue(stranded, patience)) this.latest = undefined
    if (forgotten !== undefined && this.adoptIfDue(forgotten, PATIENCE.gone)) this.forgotten = undefined
  }

  /** The members' turns come one after another, so that mostly the first is enough. */
  private adoptIfDue(watched: Watched, patience: number): boolean {
    const { n, self } = this.terms
    const { outline, bytes } = watched.batch
    if (++watched.age < patience + ((self - this.lane + n) % n)) return false
    if (!this.parts.history.leaves.hasAll(outline.leaves)) this.parts.adopt(entriesOf(bytes) ?? [])
    return true
  }

  /** The latest batch, if this member has signed it and knows no certificate as high. */
  private get stranded(): Watched | undefined {
    const { latest } = this
    return latest?.signed && latest.batch.outline.height > this.parts.tips.heightOf(this.lane)
      ? latest
      : undefined
  }
}
