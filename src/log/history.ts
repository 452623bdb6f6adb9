/**
 * The applied log. Entries stay where they were first stored, in their batches. This adds their leaf
 * hashes, their tree, a record per slot of which batches it took, and the present state.
 *
 * The changes of one slot go out in one write, and follow from its decision and the slots before it
 * alone. After a crash before that write, the slot is simply applied again. A jump is one write too,
 * since all that it needs has been copied before.
 */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { damaged } from '../store/ledger.ts'
import { entriesOf, type Place, placeFields, readPlace } from './batch.ts'
import { Copies } from './copies.ts'
import { Cursor, type Field, NO_BYTES, NO_HASH, NUMBER_SIZE, pack } from './fields.ts'
import { decodeOldBatch } from './format-1.ts'
import { Kept } from './kept.ts'
import { Leaves } from './leaves.ts'
import type { Point, State } from './point.ts'
import type { Basis, Head, LastingPorts } from './ports.ts'
import { keyOf } from './shelf.ts'
import { Tree } from './tree.ts'

const STATE_KEY = 'log/state'
const SEATS_KEY = 'log/seats'
const [HAS_CUT, HAS_SEATS] = [1, 2]
export const recordKey = (slot: number): string => `log/applied/${slot}`

/** How many of the latest states stay in memory, so that a peer that is a little behind can have its own signed. */
const STATES_KEPT = 1024

const START: Head = { slots: 0, length: 0, digest: NO_HASH }

/** The lane of a slot of format 1, whose entries are in its decision. Members end at 254. */
export const NO_LANE = 255

/** Entries to apply, by their leaf hashes. */
export interface Source extends Place {
  readonly leaves: Uint8Array
}

/** The entries that one batch added to the log, which may be none. */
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
  readonly kept: Kept
  readonly copies: Copies
  /** What the rules go by. */
  applied = START
  /** What is on disk. Only this may be shown to the app or a peer. */
  written = START
  /** These three belong to `applied`. See `State`. */
  heights: number[] = []
  hasCut = false
  seats = NO_BYTES

  /** By the number of slots, the oldest first. All are written. */
  private readonly states = new Map<number, State>()

  constructor(
    private readonly basis: Basis,
    private readonly ports: Pick<LastingPorts, 'disk' | 'decisions'>,
  ) {
    this.leaves = new Leaves(ports.disk, basis.salt)
    this.tree = new Tree(ports.disk, this.leaves)
    this.kept = new Kept(ports.disk)
    this.copies = new Copies(ports.disk)
  }

  load(): void {
    const state = this.ports.disk.get(STATE_KEY)
    if (state !== undefined) {
      const cursor = new Cursor(state)
      this.written = this.applied = readHead(cursor, cursor.number(NUMBER_SIZE))
      const flags = cursor.number(1)
      this.hasCut = (flags & HAS_CUT) !== 0
      while (cursor.more) this.heights.push(cursor.number(NUMBER_SIZE))
      if (cursor.overrun) throw damaged(`the entry "${STATE_KEY}" has the wrong length`)
      const seats = flags & HAS_SEATS ? this.ports.disk.get(SEATS_KEY) : NO_BYTES
      if (seats === undefined) throw damaged(`the entry "${SEATS_KEY}" is missing`)
      this.seats = seats
      this.states.set(this.applied.slots, this.state)
    }
    this.kept.load()
    if (this.kept.copied > 0) this.copies.load()
    this.tree.load(Math.max(this.applied.length, this.kept.copied))
    this.leaves.length = this.applied.length
  }

  /** A new log gets its lanes from the first committee that it is used with. */
  expectLanes(n: number): void {
    if (this.heights.length === 0) this.heights = new Array(n).fill(0)
    if (this.heights.length !== n) throw damaged(`its log has ${this.heights.length} lanes for ${n} members`)
  }

  /** Applies the next slot: each entry of the sources that the log lacks gets the next index. */
  apply(sources: readonly Source[], seats = this.seats): void {
    const parts: Field[] = []
    for (const source of sources) {
      const before = this.leaves.length
      const repeats: Field[] = []
      for (let at = 0; at < source.leaves.length; at += HASH_SIZE) {
        if (this.leaves.find(source.leaves, at) === undefined) this.leaves.add(source.leaves, at)
        else repeats.push([at / HASH_SIZE, 2])
      }
      const count = this.leaves.length - before
      // A batch that added nothing is listed only so that pruning finds it.
      if (count === 0) repeats.length = 0
      parts.push(...placeFields(source), [count, 2], [repeats.length, 2], pack(repeats))
      if (source.lane !== NO_LANE) this.heights[source.lane] = source.height
    }
    this.hasCut ||= sources[0]?.lane !== NO_LANE

    const { slots, length: before, digest: earlier } = this.applied
    const { length } = this.leaves
    this.leaves.save()
    this.tree.save()
    const added = this.leaves.run(before, length)
    const digest = added.length > 0 ? new Uint8Array(this.basis.hash(earlier, added)) : earlier
    this.ports.disk.put(recordKey(slots), pack([[length, NUMBER_SIZE], digest, ...parts]))
    this.commit({ slots: slots + 1, length, digest }, seats)
  }

  /** Between two epochs: sets the lanes that the next begins with. */
  rebase(heights: readonly number[], seats = this.seats): void {
    this.heights = [...heights]
    this.commit(this.applied, seats)
  }

  /** Stores the leaves that follow all known ones. They have been checked against a trusted root. */
  copyLeaves(leaves: readonly Uint8Array[]): void {
    for (const leaf of leaves) this.leaves.copy(leaf, 0)
    this.leaves.save()
    this.tree.save()
    this.kept.copied = this.leaves.known
    this.kept.save()
  }

  /** What `kept.first` would be after a jump to this length. */
  firstAfterJump(length: number): number {
    const start = this.copies.startOf(length)
    return start > this.applied.length ? start : this.kept.first
  }

  /** Goes on from a later point, whose leaves are all known. */
  jump({ slots, length, digest, hasCut, heights, seats }: Point): void {
    const { kept } = this
    kept.first = this.firstAfterJump(length)
    kept.addJump(this.applied, { slots, length })
    kept.save()
    this.leaves.length = length
    this.hasCut = hasCut
    this.heights = [...heights]
    this.commit({ slots, length, digest }, seats)
  }

  /** Gives up the entries below `before`, and the slots below `point` that have no others. Both are written. */
  prune(before: number, point: Head): void {
    const { kept } = this
    if (before <= kept.floor) return
    const dropped =
      before >= point.length ? point.slots : (kept.jumpOver(before)?.from.slots ?? this.slotOf(before))
    kept.dropped = Math.max(kept.dropped, dropped)
    kept.floor = before
    kept.first = Math.max(kept.first, before)
    kept.save()
  }

  /** The point after this many slots, if they are written and were among the latest. */
  pointAt(slots: number): Point | undefined {
    const state = this.states.get(slots)
    return state && { ...state, root: this.tree.root(state.length) }
  }

  /** The head as it was after this many slots, all of them written, if that is still known. */
  headAt(slots: number): Head | undefined {
    if (slots === this.written.slots) return this.written
    if (slots === 0) return START
    return this.kept.hasRecord(slots - 1) ? readHead(this.record(slots - 1), slots) : undefined
  }

  /** The slot that added the written entry `index`, which is neither pruned nor jumped over. */
  slotOf(index: number): number {
    const { dropped, jumps } = this.kept
    let low = Math.max(dropped, jumps.findLast(({ to }) => to.length <= index)?.to.slots ?? 0)
    const next = jumps.find(({ from }) => from.length > index)?.from.slots ?? Number.POSITIVE_INFINITY
    let high = Math.min(this.written.slots, next) - 1
    // Most readers start near the end, so the last slot is tried first.
    for (let middle = high - 1; low < high; middle = Math.floor((low + high) / 2)) {
      if (this.record(middle).number(NUMBER_SIZE) > index) high = middle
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

  /** Views of the stored batch, which has added entries. */
  valuesOf(part: Part): Uint8Array[] {
    const old = part.lane === NO_LANE
    const bytes = old ? this.ports.decisions.get(part.slot) : this.ports.disk.get(keyOf(part))
    const values = bytes && (old ? decodeOldBatch(bytes) : entriesOf(bytes))
    if (values === undefined) throw damaged(`a batch of the log's slot ${part.slot} is missing`)
    const repeats = new Set(part.repeats)
    return repeats.size === 0 ? values : values.filter((_, place) => !repeats.has(place))
  }

  private get state(): State {
    return { ...this.applied, hasCut: this.hasCut, heights: [...this.heights], seats: this.seats }
  }

  private commit(head: Head, seats: Uint8Array): void {
    const { disk } = this.ports
    const { slots, length, digest } = head
    const heights = this.heights.map((height): Field => [height, NUMBER_SIZE])
    const flags = (this.hasCut ? HAS_CUT : 0) | (seats.length > 0 ? HAS_SEATS : 0)
    const end: Field[] = [[length, NUMBER_SIZE], digest, [flags, 1]]
    disk.put(STATE_KEY, pack([[slots, NUMBER_SIZE], ...end, ...heights]))
    if (seats !== this.seats) disk.put(SEATS_KEY, seats)
    this.seats = seats
    this.applied = head
    const { state } = this
    disk.afterWrite(() => {
      this.written = head
      const [oldest] = this.states.set(slots, state).keys()
      if (this.states.size > STATES_KEPT) this.states.delete(oldest)
    })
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
