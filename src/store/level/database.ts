/** An open LevelDB whose reads are checked, whose writes are synced and counted, and whose waste is swept. */
import type { ClassicLevel } from 'classic-level'
import { StoreError } from '../../errors.ts'
import { damaged } from '../format.ts'
import type { WriteCounter } from './audit.ts'
import { BEYOND, type RawKey, rawKey } from './files.ts'
import type { Scrub } from './scrub.ts'
import { rangeOf, type Sweepable, Sweeper } from './sweeper.ts'
import { LiveTables } from './tables.ts'
import { Waste } from './waste.ts'
import type { Watch } from './watch.ts'

export type Changes = ReadonlyMap<string, Uint8Array | undefined>
export type Level = ClassicLevel<string, Uint8Array>

/** Bytes of a batch's average change. */
const LARGE_CHANGE = 4096
const ENTRIES_PER_READ = 1000

const RAW = { keyEncoding: 'buffer' } as const
const bytesOf = (key: RawKey): Buffer => Buffer.from(key, 'latin1')

/**
 * Holds the counts of waste, and ends every batch that deletes. A compaction may drop a deletion, and the
 * audit must find the last change.
 */
const WASTE_KEY = bytesOf(BEYOND)
/** Where the waste is in a store that has not counted its own. */
const JOURNALS = 'journal/'

export class Database implements Sweepable {
  readonly waste: Waste
  private readonly live: LiveTables
  private readonly sweeper: Sweeper
  private listings = 0
  /** Damage has been found, so no read can be trusted. */
  private damage: Error | undefined
  /** A write has failed, perhaps half way, and one after it would leave a hole in the log. */
  private failure: unknown

  constructor(
    private readonly db: Level,
    readonly folder: string,
    private readonly parts: { readonly counter: WriteCounter; readonly scrub: Scrub; readonly watch: Watch },
    private readonly failed: (error: Error) => void,
  ) {
    this.live = new LiveTables(folder)
    this.waste = new Waste(db.getSync<Buffer, Uint8Array>(WASTE_KEY, RAW))
    this.sweeper = new Sweeper(this, (cause) =>
      failed(
        new StoreError(`Cannot compact the store ${folder}: ${cause.message}. Check its disk.`, { cause }),
      ),
    )
  }

  async start(): Promise<void> {
    if (!(await this.db.has(WASTE_KEY, RAW))) this.waste.add(JOURNALS, await this.size(...rangeOf(JOURNALS)))
    await this.parts.watch.start()
    this.parts.scrub.start(this.live)
  }

  foundDamage(error: Error): void {
    if (this.damage !== undefined) return
    this.damage = error
    this.failed(error)
  }

  disk() {
    return this.parts.watch.disk()
  }

  problems() {
    const { damage } = this
    const found = damage ? [{ kind: 'store' as const, message: damage.message, blocking: true }] : []
    return [...found, ...this.parts.watch.problems()]
  }

  get(key: string): Uint8Array | undefined {
    if (this.damage === undefined && this.parts.scrub.done) return this.db.getSync(key)
    try {
      return this.db.getSync(key)
    } finally {
      this.vouch(rawKey(key), rawKey(key))
    }
  }

  /**
   * The whole store is listed as it was at the first read, for a backup. A part is listed as it is at each
   * read: a peer may set the pace of that, and LevelDB gives no space back while an iterator is open.
   */
  async *entries(prefix: string): AsyncGenerator<[string, Uint8Array]> {
    let [from, end] = rangeOf(prefix)
    const open = () => this.db.iterator<Buffer, Uint8Array>({ ...RAW, gte: bytesOf(from), lt: bytesOf(end) })
    const whole = prefix === '' ? open() : undefined
    if (whole !== undefined) this.listings++
    try {
      for (;;) {
        const iterator = whole ?? open()
        const entries = await iterator.nextv(ENTRIES_PER_READ).finally(() => whole ?? iterator.close())
        const to = entries.at(-1)?.[0].toString('latin1') ?? end
        // A damaged key may be out of order. Then the damage is somewhere in the rest.
        const ordered = entries.every(([key], at) => key.compare(entries[at - 1]?.[0] ?? bytesOf(from)) >= 0)
        this.vouch(from, ordered ? to : end)
        if (!ordered) throw damaged(`the keys in ${this.folder} are out of order`)
        if (entries.length === 0) return
        for (const [key, value] of entries) yield [key.toString(), value]
        from = `${to}\0`
      }
    } finally {
      if (whole !== undefined) this.listings--
      await whole?.close()
    }
  }

  async write(changes: Changes): Promise<void> {
    this.checkWritable()
    this.waste.count(changes, (key) => this.db.getSync(key, { fillCache: false })?.length)
    let [bytes, deletes] = [0, false]
    for (const [key, value] of changes) {
      bytes += key.length + (value?.length ?? 0)
      deletes ||= value === undefined
    }
    const waste = deletes ? this.waste.encode() : undefined
    const write = bytes > LARGE_CHANGE * changes.size ? writeArray : writeChained
    await this.counted(changes.size + Number(deletes), () => write(this.db, changes, waste))
    this.sweeper.wrote(bytes)
  }

  async close(): Promise<void> {
    const { counter, scrub, watch } = this.parts
    watch.stop()
    await Promise.all([scrub.stop(), this.sweeper.stop()])
    await this.db.close().finally(() => counter.close())
    // It fails if any link stays, which costs the next start a look and nothing else.
    await scrub.tidy(this.live).catch(() => {})
  }

  tables() {
    return this.live.now.values()
  }

  isListed(): boolean {
    return this.listings > 0
  }

  size(from: RawKey, to: RawKey): Promise<number> {
    return this.db.approximateSize(bytesOf(from), bytesOf(to), RAW)
  }

  compact(from: RawKey, to: RawKey): Promise<void> {
    this.checkWritable()
    return this.db.compactRange(bytesOf(from), bytesOf(to), RAW)
  }

  save(fence?: RawKey): Promise<void> {
    this.checkWritable()
    const batch = this.db.batch()
    if (fence !== undefined) batch.del(bytesOf(fence), RAW)
    batch.put(WASTE_KEY, this.waste.encode(), RAW)
    return this.counted(batch.length, () => batch.write({ sync: true }))
  }

  /** Throws unless what LevelDB has just said of these keys can be believed. */
  private vouch(from: RawKey, to: RawKey): void {
    const { scrub } = this.parts
    if (this.damage !== undefined) throw this.damage
    if (scrub.done) return
    scrub.checkRange(from, to)
    scrub.checkCompacted(this.live)
  }

  private checkWritable(): void {
    this.failure ??= this.damage ?? this.parts.counter.failure ?? this.parts.watch.loss
    if (this.failure !== undefined) throw this.failure
  }

  private async counted(changes: number, write: () => Promise<void>): Promise<void> {
    try {
      await write()
      if (this.db.status === 'open') this.parts.counter.add(changes)
    } catch (error) {
      this.failure = error
      throw error
    }
  }
}

/** For large values. A chained batch's copy of them stays until a garbage collection, which knows nothing of its size. */
function writeArray(db: Level, changes: Changes, waste: Uint8Array | undefined): Promise<void> {
  const operations = Array.from(changes, ([key, value]) =>
    value === undefined ? { type: 'del' as const, key } : { type: 'put' as const, key, value },
  )
  const last = waste ? [{ type: 'put' as const, key: WASTE_KEY, value: waste, ...RAW }] : []
  return db.batch<string | Buffer, Uint8Array>([...operations, ...last], { sync: true })
}

/** It costs half as much for each change. */
function writeChained(db: Level, changes: Changes, waste: Uint8Array | undefined): Promise<void> {
  const batch = db.batch()
  for (const [key, value] of changes) value === undefined ? batch.del(key) : batch.put(key, value)
  if (waste !== undefined) batch.put(WASTE_KEY, waste, RAW)
  return batch.write({ sync: true })
}
