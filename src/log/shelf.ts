/**
 * The batches that this member has stored and not applied. Their bytes are on disk, under the key
 * that they keep for good if they are applied, and only their outlines are in memory.
 *
 * A batch that this member has signed stays until its lane's applied height reaches it: however
 * orphaned it looks, its author may hold a certificate, and a later cut may name it.
 */
import { damaged } from '../store/ledger.ts'
import { type Batch, type Outline, type Place, placeFields, readBatch, readPlace } from './batch.ts'
import { Cursor, pack, toHex } from './fields.ts'
import type { Disk, Terms } from './ports.ts'

const MAX_LANES = 255

const shelfKey = (lane: number): string => `log/shelf/${lane}`
const batchKey = (lane: number, height: number, id: string): string => `log/batch/${lane}/${height}/${id}`

/** The key of a batch, applied or not. */
export function keyOf({ lane, height, hash }: Place): string {
  return batchKey(lane, height, toHex(hash))
}

/** Deletes all batches that are not applied, of however many lanes. `disk` must show the latest changes. */
export function clearShelves(disk: Pick<Disk, 'get' | 'delete'>): void {
  for (let lane = 0; lane < MAX_LANES; lane++) {
    const list = disk.get(shelfKey(lane))
    if (list === undefined) continue
    for (const cursor = new Cursor(list); cursor.more; ) disk.delete(keyOf(readPlace(cursor)))
    disk.delete(shelfKey(lane))
  }
}

export class Shelf {
  /** By lane, and in it by ID. */
  private readonly lanes: Map<string, Outline>[]
  private readonly weights: number[]
  private readonly changed = new Set<number>()
  /** The IDs of this member's own batches on which nobody else can rely yet. */
  private readonly drafts = new Set<string>()

  constructor(
    private readonly terms: Terms,
    private readonly disk: Disk,
  ) {
    this.lanes = Array.from({ length: terms.n }, () => new Map())
    this.weights = this.lanes.map(() => 0)
  }

  load(): void {
    for (const lane of this.lanes.keys()) {
      const list = this.disk.get(shelfKey(lane))
      for (const cursor = list && new Cursor(list); cursor?.more; ) {
        const key = keyOf(readPlace(cursor))
        const bytes = this.disk.get(key)
        const batch = bytes && readBatch(this.terms, bytes)
        if (batch === undefined) throw damaged(`the entry "${key}" is missing`)
        this.lanes[lane].set(batch.outline.id, batch.outline)
        this.weights[lane] += batch.outline.weight
      }
    }
  }

  get weight(): number {
    return this.weights.reduce((sum, weight) => sum + weight)
  }

  weightOf(lane: number): number {
    return this.weights[lane]
  }

  all(lane: number): Outline[] {
    return [...this.lanes[lane].values()]
  }

  find({ lane, height, hash }: Place): Outline | undefined {
    const outline = this.lanes[lane].size > 0 ? this.lanes[lane].get(toHex(hash)) : undefined
    return outline?.height === height ? outline : undefined
  }

  has({ lane, id }: Outline): boolean {
    return this.lanes[lane].has(id)
  }

  /** Whether the batch's ancestors are here, down to the applied height. Below that only heights count. */
  isRooted(outline: Outline, applied: number): boolean {
    let next: Outline | undefined = outline
    while (next !== undefined && next.height > applied + 1) {
      next = this.find({ lane: next.lane, height: next.height - 1, hash: next.parent })
    }
    return next !== undefined
  }

  put({ outline, bytes }: Batch): void {
    const { lane, height, id, weight } = outline
    if (this.has(outline)) return
    this.lanes[lane].set(id, outline)
    this.weights[lane] += weight
    this.changed.add(lane)
    this.disk.put(batchKey(lane, height, id), bytes)
  }

  /** Stores a batch that can still be withdrawn, unless it is here already. */
  draft(batch: Batch): void {
    if (!this.has(batch.outline)) this.drafts.add(batch.outline.id)
    this.put(batch)
  }

  /** A certificate or a decision names the batch. */
  keep({ id }: Outline): void {
    this.drafts.delete(id)
  }

  withdraw(outline: Outline): void {
    if (this.drafts.has(outline.id)) this.remove(outline, true)
  }

  /** The lane is applied up to `height`, by the batches in `chain`. The other ones up to there are deleted. */
  pass(lane: number, height: number, chain: readonly Outline[]): void {
    for (const outline of chain) this.remove(outline, false)
    for (const outline of this.lanes[lane].values()) if (outline.height <= height) this.remove(outline, true)
  }

  /** Puts the lists that have changed. Due at the end of each turn. */
  save(): void {
    for (const lane of this.changed) {
      if (this.lanes[lane].size === 0) this.disk.delete(shelfKey(lane))
      else this.disk.put(shelfKey(lane), pack(this.all(lane).flatMap(placeFields)))
    }
    this.changed.clear()
  }

  private remove({ lane, height, id, weight }: Outline, erase: boolean): void {
    this.lanes[lane].delete(id)
    this.drafts.delete(id)
    this.weights[lane] -= weight
    this.changed.add(lane)
    if (erase) this.disk.delete(batchKey(lane, height, id))
  }
}
