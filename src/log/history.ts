/**
 * The applied log. Entries stay where they were first stored, in their batches. This adds their leaf
 * hashes, their tree, a record per slot of which batches it took, and the present state.
 *
 * The changes of one slot go out in one write, and follow from its decision and the slots before it
 * alone. After a crash before that write, the slot is simply applied again.
 */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { damaged } from '../store/ledger.ts'
import { entriesOf, type Place, placeFields, readPlace } from './batch.ts'
import { Cursor, type Field, NO_HASH, NUMBER_SIZE, pack } from './fields.ts'
import { decodeOldBatch } from './format-1.ts'
import { Leaves } from './leaves.ts'
import type { Head, Ports, Terms } from './ports.ts'
import { keyOf } from './shelf.ts'
import { Tree } from './tree.ts'

const STATE_KEY = 'log/state'
const recordKey = (slot: number): string => `log/applied/${slot}`

const START: Head = { slots: 0, length: 0, digest: NO_HASH }

/** The lane of a slot of format 1, whose entries are in its decision. Members end at 254. */
export const NO_LANE = 255

/** Entries to apply, by their leaf hashes. */
export interface Source extends Place {
  readonly leaves: Uint8Array
}

/** The entries that one batch added to the log. */
export interface Part extends Place {
  readonly slot: number
  readonly first: number
  readonly count: number
  /** The places in the batch of the entries that the log had already. */
  readonly repeats: readonly number[]
}

export class History {
  readonly leaves: Leaves
  readonly tree: Tree
  /** By lane. */
  readonly heights: number[]
  /** What the rules go by. */
  applied = START
  /** What is on disk. Only this may be shown to the app or a peer. */
  written = START
  /** Whether a slot has decided a cut. */
  hasCut = false

  constructor(
    private readonly terms: Terms,
    private readonly ports: Pick<Ports, 'disk' | 'agreement'>,
  ) {
    this.leaves = new Leaves(ports.disk, terms.salt)
    this.tree = new Tree(ports.disk, this.leaves)
    this.heights = new Array(terms.n).fill(0)
  }

  load(): void {
    const state = this.ports.disk.get(STATE_KEY)
    if (state === undefined) return
    const cursor = new Cursor(state)
    this.written = this.applied = readHead(cursor, cursor.number(NUMBER_SIZE))
    this.hasCut = cursor.number(1) === 1
    for (const lane of this.heights.keys()) this.heights[lane] = cursor.number(NUMBER_SIZE)
    if (cursor.more || cursor.overrun) throw damaged(`the entry "${STATE_KEY}" has the wrong length`)
    this.tree.load(this.applied.length)
  }

  /** Applies the next slot: each entry of the sources that the log lacks gets the next index. */
  apply(sources: readonly Source[]): void {
    const { disk } = this.ports
    const parts: Field[] = []
    for (const source of sources) {
      const before = this.leaves.length
      const repeats: Field[] = []
      for (let at = 0; at < source.leaves.length; at += HASH_SIZE) {
        if (this.leaves.find(source.leaves, at) === undefined) this.leaves.add(source.leaves, at)
        else repeats.push([at / HASH_SIZE, 2])
      }
      const count = this.leaves.length - before
      if (count > 0) parts.push(...placeFields(source), [count, 2], [repeats.length, 2], pack(repeats))
      if (source.lane !== NO_LANE) this.heights[source.lane] = source.height
    }
    this.hasCut ||= sources[0]?.lane !== NO_LANE

    const { slots, digest: earlier } = this.applied
    const added = this.leaves.save()
    this.tree.save()
    const digest = added.length > 0 ? new Uint8Array(this.terms.hash(earlier, ...added)) : earlier
    const head = { slots: slots + 1, length: this.leaves.length, digest }
    const end: Field[] = [[head.length, NUMBER_SIZE], digest]
    const heights = this.heights.map((height): Field => [height, NUMBER_SIZE])
    disk.put(recordKey(slots), pack([...end, ...parts]))
    disk.put(STATE_KEY, pack([[head.slots, NUMBER_SIZE], ...end, [Number(this.hasCut), 1], ...heights]))
    this.applied = head
    disk.afterWrite(() => {
      this.written = head
    })
  }

  /** The head as it was after this many slots, all of them written. */
  headAt(slots: number): Head {
    if (slots === this.written.slots) return this.written
    return slots === 0 ? START : readHead(this.record(slots - 1), slots)
  }

  /** The slot that added the written entry `index`. */
  slotOf(index: number): number {
    let [low, high] = [0, this.written.slots - 1]
    // Most readers start near the end, so the last slot is tried first.
    for (let middle = high - 1; low < high; middle = Math.floor((low + high) / 2)) {
      if (this.headAt(middle + 1).length > index) high = middle
      else low = middle + 1
    }
    return low
  }

  partsOf(slot: number): Part[] {
    const cursor = this.record(slot)
    const { length } = readHead(cursor, slot + 1)
    const parts: Omit<Part, 'first'>[] = []
    while (cursor.more) {
      const [place, count] = [readPlace(cursor), cursor.number(2)]
      const repeats = Array.from({ length: cursor.number(2) }, () => cursor.number(2))
      parts.push({ ...place, slot, count, repeats })
    }
    let next = parts.reduce((rest, { count }) => rest - count, length)
    return parts.map((part) => {
      next += part.count
      return { ...part, first: next - part.count }
    })
  }

  /** Views of the stored batch. */
  valuesOf(part: Part): Uint8Array[] {
    const old = part.lane === NO_LANE
    const bytes = old ? this.ports.agreement.decision(part.slot) : this.ports.disk.get(keyOf(part))
    const values = bytes && (old ? decodeOldBatch(bytes) : entriesOf(bytes))
    if (values === undefined) throw damaged(`a batch of the log's slot ${part.slot} is missing`)
    const repeats = new Set(part.repeats)
    return repeats.size === 0 ? values : values.filter((_, place) => !repeats.has(place))
  }

  private record(slot: number): Cursor {
    const record = this.ports.disk.get(recordKey(slot))
    if (record === undefined) throw damaged(`the entry "${recordKey(slot)}" is missing`)
    return new Cursor(record)
  }
}

function readHead(cursor: Cursor, slots: number): Head {
  return { slots, length: cursor.number(NUMBER_SIZE), digest: cursor.hash() }
}
