/**
 * The leaf hash of every entry, by index, and the way back from a hash to its index.
 *
 * The hashes are stored in pages, apart from the entries. The way back goes by 32-bit prints of them, the
 * latest in memory and the rest in the store. So only a repeat, or one in 2^32 / length of the new entries,
 * costs the read of a page. The prints are salted, so that nobody can make them collide.
 *
 * Leaves may be copied ahead of the log. They are not found until the log has reached them.
 */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { SplitError } from '../errors.ts'
import { damaged } from '../store/ledger.ts'
import { NO_BYTES } from './fields.ts'
import type { Disk } from './ports.ts'
import { PrintStore, SHAPE } from './print-store.ts'
import { PrintTable } from './print-table.ts'

export const PAGE_LEAVES = 256
const pageKey = (page: number): string => `log/leaves/${page}`
const PAGES_CACHED = 64

/** What stops a member whose log contradicts a point that it trusts. */
export function differs(where: string): SplitError {
  return new SplitError(
    `This member has stopped, because its log differs in ${where} from the one that the others have signed. More members than the committee tolerates were faulty or lost their stores. Agree with the other operators which side goes on, and move the other side's stores aside.`,
  )
}

export class Leaves {
  /** How many leaves are the log's. */
  length = 0
  /** How many reads of the disk repeats have caused. */
  reads = 0

  private table = new PrintTable()
  private readonly stored: PrintStore
  /** The last page, and those that the disk does not show yet. */
  private readonly fresh = new Map<number, Uint8Array>()
  private readonly cached = new Map<number, Uint8Array>()
  private saved = 0

  constructor(
    private readonly disk: Disk,
    salt: number,
    shape = SHAPE,
  ) {
    this.stored = new PrintStore(disk, salt, shape)
  }

  /** How many there are, with those that were copied ahead. */
  get known(): number {
    return this.table.end
  }

  /** Whether so many prints wait to be moved to the store that no more leaves should be copied for now. */
  get isBehind(): boolean {
    return this.stored.isBehind(this.table)
  }

  /** Reads the pages whose prints are not in the store, and shows each to `seen`, in order. */
  load(length: number, seen: (page: Uint8Array) => void): void {
    this.stored.load(length)
    this.table = new PrintTable(this.stored.end)
    while (this.known < length) {
      const number = this.known / PAGE_LEAVES
      const size = Math.min(PAGE_LEAVES, length - this.known) * HASH_SIZE
      const page = this.read(number)
      if (page.length !== size) throw damaged(`the entry "${pageKey(number)}" has the wrong length`)
      for (let at = 0; at < size; at += HASH_SIZE) this.table.add(this.printOf(page, at))
      if (size < PAGE_LEAVES * HASH_SIZE) this.fresh.set(number, new Uint8Array(page))
      seen(page)
    }
    this.saved = this.length = length
  }

  /** The index of the leaf that starts at `at` in `leaves`. */
  find(leaves: Uint8Array, at = 0): number | undefined {
    const print = this.printOf(leaves, at)
    const { table } = this
    for (let index = table.find(print, table.end); index !== undefined; index = table.find(print, index)) {
      if (index < this.length && this.isAt(index, leaves, at)) return index
    }
    const older = this.stored.find(print)
    if (older === undefined) return undefined
    this.reads += older.length
    return older.find((index) => index < this.length && this.isAt(index, leaves, at))
  }

  /** The place of the first of `leaves`, from `place` on, that has no index. */
  firstNew(leaves: Uint8Array, place = 0): number | undefined {
    for (; place * HASH_SIZE < leaves.length; place++) {
      if (this.find(leaves, place * HASH_SIZE) === undefined) return place
    }
  }

  hasAll(leaves: Uint8Array): boolean {
    return this.firstNew(leaves) === undefined
  }

  /** A copy of the leaves from index `from` up to but without `to`, end to end. */
  run(from: number, to: number): Uint8Array {
    if (to > this.known) throw new RangeError(`The log has ${this.known} leaves, not ${to}.`)
    const run = new Uint8Array((to - from) * HASH_SIZE)
    for (let index = from; index < to; ) {
      const place = index % PAGE_LEAVES
      const count = Math.min(PAGE_LEAVES - place, to - index)
      const page = this.page(Math.floor(index / PAGE_LEAVES))
      run.set(page.subarray(place * HASH_SIZE, (place + count) * HASH_SIZE), (index - from) * HASH_SIZE)
      index += count
    }
    return run
  }

  /** Gives the next index to a leaf that has none. */
  add(leaves: Uint8Array, at: number): void {
    if (this.length === this.known) this.copy(leaves, at)
    else if (!this.isAt(this.length, leaves, at)) throw differs(`its entry ${this.length}`)
    this.length++
  }

  /** Puts a leaf after all that are known. */
  copy(leaves: Uint8Array, at: number): void {
    const number = Math.floor(this.known / PAGE_LEAVES)
    const start = (this.known % PAGE_LEAVES) * HASH_SIZE
    let page = this.fresh.get(number) ?? NO_BYTES
    if (page.length === start) {
      const larger = new Uint8Array(Math.min(PAGE_LEAVES * HASH_SIZE, 4 * start + 16 * HASH_SIZE))
      larger.set(page)
      page = larger
      this.fresh.set(number, page)
    }
    for (let byte = 0; byte < HASH_SIZE; byte++) page[start + byte] = leaves[at + byte]
    this.table.add(this.printOf(leaves, at))
  }

  /** Puts the pages that have changed. */
  save(): void {
    const full: number[] = []
    while (this.saved < this.known) {
      const number = Math.floor(this.saved / PAGE_LEAVES)
      const count = Math.min(PAGE_LEAVES, this.known - number * PAGE_LEAVES)
      this.disk.put(pageKey(number), this.page(number).subarray(0, count * HASH_SIZE))
      if (count === PAGE_LEAVES) full.push(number)
      this.saved = number * PAGE_LEAVES + count
    }
    if (full.length > 0) {
      this.disk.afterWrite(() => {
        for (const number of full) this.fresh.delete(number)
      })
    }
  }

  /** Moves some prints to the store, if that is due. Every leaf so far has been saved. */
  turn(): void {
    this.stored.turn(this.table)
  }

  /** Mixes the first 16 bytes. To fix that many, or to learn the salt, is out of anyone's reach. */
  private printOf(leaves: Uint8Array, at: number): number {
    const { salt } = this.stored
    const high = (salt / 2 ** 16) | 0
    let print = salt | 0
    for (const end = at + 16; at < end; at += 4) {
      const word = leaves[at] | (leaves[at + 1] << 8) | (leaves[at + 2] << 16) | (leaves[at + 3] << 24)
      print = Math.imul(print ^ word, 0x85ebca6b)
      print = Math.imul((print ^ (print >>> 15)) + high, 0xc2b2ae35)
      print ^= print >>> 16
    }
    return print >>> 0
  }

  private isAt(index: number, leaves: Uint8Array, at: number): boolean {
    const page = this.page(Math.floor(index / PAGE_LEAVES))
    const start = (index % PAGE_LEAVES) * HASH_SIZE
    for (let byte = 0; byte < HASH_SIZE; byte++) if (page[start + byte] !== leaves[at + byte]) return false
    return true
  }

  private page(number: number): Uint8Array {
    const known = this.fresh.get(number) ?? this.cached.get(number)
    if (known !== undefined) return known
    const page = this.read(number)
    if (this.cached.size === PAGES_CACHED) this.cached.clear()
    this.cached.set(number, page)
    return page
  }

  private read(number: number): Uint8Array {
    this.reads++
    const page = this.disk.get(pageKey(number))
    if (page === undefined) throw damaged(`the entry "${pageKey(number)}" is missing`)
    return page
  }
}
