/**
 * The prints of all but the latest leaves, in the store, so that memory does not grow with the log.
 *
 * A key for each would cost a third of the log's rate. So they are moved a generation at a time, into buckets
 * by their high bits. A bucket that is full hands its prints down to eight others, by the next three bits.
 * A Bloom filter of bounded size spares most new entries the reads. Its parts are built when first needed.
 */
import { damaged } from '../store/ledger.ts'
import { Cursor, NUMBER_SIZE, pack } from './fields.ts'
import type { Disk } from './ports.ts'
import type { PrintTable } from './print-table.ts'

const PROGRESS_KEY = 'log/prints'
/** A bucket holds the prints whose highest `bits` bits are `prefix`. */
const bucketKey = (bits: number, prefix: number): string => `log/print/${bits}/${prefix}`

/** A bucket is a byte that says whether it has handed down, and then rows of a print and an index. */
const ROW_SIZE = 8
const STEP_BITS = 3
const TOPS_PER_WRITE = 256
/** The multipliers that give a print's bits in the filter. */
const PROBES = [0x9e3779b1, 0x85ebca6b, 0xc2b2ae35]
/** How many prints that the filter let through in vain are remembered. Each entry is looked up several times. */
const ABSENT_KEPT = 2 ** 16

/** Part of the stored format, but for `filterBytes`. Tests make them small. */
export const SHAPE = { generation: 2 ** 17, topBits: 12, bucketRows: 256, filterBytes: 2 ** 24 }

interface Move {
  /** The generation's rows in the order of their top buckets, and where each bucket's begin. */
  readonly rows: Uint8Array
  readonly starts: Uint32Array
}

export class PrintStore {
  /** The prints of the leaves below this index are all in the store. */
  end = 0

  /** How many top buckets have their part of the next generation. */
  private topsDone = 0
  private move: Move | undefined
  private writing = false
  /** A part for each top bucket, and whether that is built. */
  private filter = new Uint8Array(0)
  private built = new Uint8Array(0)
  private absent = new Uint32Array(0)

  constructor(
    private readonly disk: Disk,
    /** That of the prints. Once some are stored, it stays. */
    public salt: number,
    private readonly shape = SHAPE,
  ) {}

  /** `length` is the number of leaves. */
  load(length: number): void {
    const progress = length < this.shape.generation ? undefined : this.disk.get(PROGRESS_KEY)
    if (progress === undefined) return
    const cursor = new Cursor(progress)
    this.salt = cursor.number(NUMBER_SIZE)
    this.end = cursor.number(NUMBER_SIZE)
    this.topsDone = cursor.number(2)
    if (cursor.overrun || this.end > length) throw damaged(`the entry "${PROGRESS_KEY}" does not fit the log`)
    this.fitFilter()
  }

  /** The stored indices that have this print. */
  find(print: number): number[] | undefined {
    if (this.end === 0 || !this.mayHave(print)) return undefined
    const found: number[] = []
    for (let bits = this.shape.topBits, more = true; more; bits += STEP_BITS) {
      const bucket = this.read(bits, print >>> (32 - bits))
      const view = viewOf(bucket)
      for (let at = 1; at < bucket.length; at += ROW_SIZE)
        if (view.getUint32(at) === print) found.push(view.getUint32(at + 4))
      more = bucket[0] === 1
    }
    if (found.length === 0) this.absent[print % ABSENT_KEPT] = print
    return found
  }

  isBehind(table: PrintTable): boolean {
    return table.end - this.end >= 3 * this.shape.generation
  }

  /** Moves a part of the table's oldest generation, if that is complete and the last part is written. */
  turn(table: PrintTable): void {
    const { generation, topBits } = this.shape
    if (this.writing || table.end - this.end < generation) return
    this.move ??= this.sort(table)
    const { rows, starts } = this.move
    const [from, to] = [this.topsDone, Math.min(2 ** topBits, this.topsDone + TOPS_PER_WRITE)]
    for (let top = from; top < to; top++) {
      this.append(topBits, top, rows.subarray(starts[top], starts[top + 1]), this.end === 0)
    }
    const last = to === 2 ** topBits
    const [end, topsDone] = last ? [this.end + generation, 0] : [this.end, to]
    this.disk.put(
      PROGRESS_KEY,
      pack([
        [this.salt, NUMBER_SIZE],
        [end, NUMBER_SIZE],
        [topsDone, 2],
      ]),
    )
    this.writing = true
    this.disk.afterWrite(() => {
      this.mark(rows.subarray(starts[from], starts[to]))
      this.writing = false
      this.end = end
      this.topsDone = topsDone
      if (!last) return
      this.move = undefined
      this.fitFilter()
      table.drop(generation)
    })
  }

  private sort(table: PrintTable): Move {
    const { generation, topBits } = this.shape
    const [first, end] = [this.end, this.end + generation]
    const starts = new Uint32Array(2 ** topBits + 1)
    for (let index = first; index < end; index++)
      starts[1 + (table.printAt(index) >>> (32 - topBits))] += ROW_SIZE
    for (let top = 1; top < starts.length; top++) starts[top] += starts[top - 1]
    const next = starts.slice()
    const rows = new Uint8Array(generation * ROW_SIZE)
    const view = viewOf(rows)
    for (let index = first; index < end; index++) {
      const print = table.printAt(index)
      const top = print >>> (32 - topBits)
      view.setUint32(next[top], print)
      view.setUint32(next[top] + 4, index)
      next[top] += ROW_SIZE
    }
    return { rows, starts }
  }

  private append(bits: number, prefix: number, rows: Uint8Array, isNew: boolean): void {
    const bucket = pack([isNew ? [0, 1] : this.read(bits, prefix), rows])
    const below = bits + STEP_BITS
    if (bucket.length <= 1 + this.shape.bucketRows * ROW_SIZE || below > 32) {
      this.disk.put(bucketKey(bits, prefix), bucket)
      return
    }
    const view = viewOf(bucket)
    const shares = Array.from({ length: 2 ** STEP_BITS }, (): Uint8Array[] => [])
    for (let at = 1; at < bucket.length; at += ROW_SIZE) {
      shares[(view.getUint32(at) >>> (32 - below)) % shares.length].push(bucket.subarray(at, at + ROW_SIZE))
    }
    for (const [place, share] of shares.entries()) {
      this.append(below, prefix * shares.length + place, pack(share), bucket[0] === 0)
    }
    this.disk.put(bucketKey(bits, prefix), Uint8Array.of(1))
  }

  private read(bits: number, prefix: number): Uint8Array {
    const bucket = this.disk.get(bucketKey(bits, prefix))
    if (bucket !== undefined && bucket.length % ROW_SIZE === 1) return bucket
    throw damaged(`the entry "${bucketKey(bits, prefix)}" is missing or has the wrong length`)
  }

  /** The filter has one or two bytes for each print, until it is as large as it may be. */
  private fitFilter(): void {
    if (this.end === 0) return
    const size = Math.min(this.shape.filterBytes, 2 ** Math.ceil(Math.log2(this.end)))
    this.absent = new Uint32Array(ABSENT_KEPT)
    if (size === this.filter.length) return
    this.filter = new Uint8Array(size)
    this.built = new Uint8Array(2 ** this.shape.topBits)
  }

  private mayHave(print: number): boolean {
    const { topBits } = this.shape
    const top = print >>> (32 - topBits)
    if (this.built[top] === 0) this.build(topBits, top)
    this.built[top] = 1
    for (let probe = 0; probe < PROBES.length; probe++) {
      const bit = this.bitOf(print, probe)
      if ((this.filter[bit >>> 3] & (1 << (bit & 7))) === 0) return false
    }
    return print === 0 || this.absent[print % ABSENT_KEPT] !== print
  }

  private build(bits: number, prefix: number): void {
    const bucket = this.read(bits, prefix)
    this.mark(bucket.subarray(1))
    for (let place = 0; bucket[0] === 1 && place < 2 ** STEP_BITS; place++) {
      this.build(bits + STEP_BITS, prefix * 2 ** STEP_BITS + place)
    }
  }

  private mark(rows: Uint8Array): void {
    const view = viewOf(rows)
    for (let at = 0; at < rows.length && this.filter.length > 0; at += ROW_SIZE) {
      for (let probe = 0; probe < PROBES.length; probe++) {
        const bit = this.bitOf(view.getUint32(at), probe)
        this.filter[bit >>> 3] |= 1 << (bit & 7)
      }
    }
  }

  /** In the part of the print's top bucket. */
  private bitOf(print: number, probe: number): number {
    const { topBits } = this.shape
    const partBits = 31 - Math.clz32(8 * this.filter.length) - topBits
    const mixed = Math.imul(print ^ (print >>> 7), PROBES[probe])
    return ((print >>> (32 - topBits)) << partBits) | (mixed >>> (32 - partBits))
  }
}

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
}
