/**
 * Gives back the space of deleted values. LevelDB compacts only when a level is full, so by itself it keeps
 * up to several write buffers of them, and those in its last level for ever.
 *
 * Compacting a family of keys rewrites all that is alive in it. So a family is compacted only once enough
 * of it is waste, and in slices, between which LevelDB's one background thread can do its own work.
 */
import { setTimeout as sleep } from 'node:timers/promises'
import { BEYOND, type RawKey, rawKey, type TableInfo } from './files.ts'
import type { Waste } from './waste.ts'

const MIB = 2 ** 20
const LOOK_MS = 1000
const LISTED_MS = 100
/** A store that has taken less than this since the last look is quiet. */
const QUIET_BYTES = 16 * 1024
/** The part of a family that must be waste, so that at most nine bytes are rewritten for one that comes back. */
const WORTHWHILE = 1 / 10
const SLICE_BYTES = 32 * MIB
/** After a slice, a busy store is left alone for this many times as long as the slice took. */
const REST = 4

/** How much waste may stay in a store of this size. */
function allowed(size: number, quiet: boolean): number {
  return quiet ? Math.min(4 * MIB, Math.max(size / 16, MIB / 8)) : Math.max(16 * MIB, size / 5)
}

export interface Sweepable {
  readonly waste: Waste
  tables(): Iterable<TableInfo>
  /** Whether a listing is under way. LevelDB keeps all that it can see. */
  isListed(): boolean
  /** The bytes that the keys from `from` to `to` take in tables. */
  size(from: RawKey, to: RawKey): Promise<number>
  /** Turns the write-ahead log into a table, and merges the range from each level into the next. */
  compact(from: RawKey, to: RawKey): Promise<void>
  /** Writes the counts of waste, and a deletion of `fence`, which is no key. */
  save(fence?: RawKey): Promise<void>
}

export class Sweeper {
  private readonly stopping = new AbortController()
  private working: Promise<void> | undefined
  private written = 0

  constructor(
    private readonly store: Sweepable,
    private readonly failed: (error: Error) => void,
  ) {}

  /** It begins at the first write, so a store that is only read stays as it is. */
  wrote(bytes: number): void {
    this.written += bytes
    this.working ??= this.work().catch((error: Error) => {
      if (!this.stopping.signal.aborted) this.failed(error)
    })
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    await this.working
  }

  private async work(): Promise<void> {
    // Without a write, a look that has found too little to do in a quiet store would find the same again.
    for (let settled = false; ; ) {
      this.written = 0
      await this.rest(LOOK_MS)
      const quiet = this.written < QUIET_BYTES
      settled &&= this.written === 0
      if (settled) continue
      const families = await this.due(quiet)
      if (families.length > 0) await this.sweep(families)
      else settled = quiet
    }
  }

  private async due(quiet: boolean): Promise<string[]> {
    const { store } = this
    const families: string[] = []
    let waste = 0
    for (const [family, bytes] of [...store.waste.bytes]) {
      if (bytes < WORTHWHILE * (await store.size(...rangeOf(family)))) continue
      families.push(family)
      waste += bytes
    }
    return waste > 0 && waste >= allowed(await store.size('', BEYOND), quiet) ? families : []
  }

  private async sweep(families: readonly string[]): Promise<void> {
    const { store } = this
    const swept = families.map((family) => [family, store.waste.bytes.get(family) ?? 0] as const)
    // A new table can go straight to the last level that has any, and there LevelDB merges it only with
    // what comes from above. So it is made first, and each slice then sends a deletion down after it.
    await this.unlisted()
    await store.compact(BEYOND + BEYOND, BEYOND + BEYOND)
    for (const [family, bytes] of swept) {
      for (const [from, to] of slices(rangeOf(family), store.tables())) {
        await this.unlisted()
        const [began, before] = [performance.now(), this.written]
        await store.save(to)
        await store.compact(from, to)
        await this.rest(this.written - before < QUIET_BYTES ? 0 : REST * (performance.now() - began))
      }
      store.waste.add(family, -bytes)
    }
    await store.save()
  }

  private async unlisted(): Promise<void> {
    while (this.store.isListed()) await this.rest(LISTED_MS)
  }

  private rest(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.stopping.signal, ref: false })
  }
}

type Range = [from: RawKey, to: RawKey]

export function rangeOf(family: string): Range {
  return [rawKey(family), rawKey(family) + BEYOND]
}

/** Each ends at something that is no key. */
function slices([from, to]: Range, tables: Iterable<TableInfo>): Range[] {
  const within = [...tables].filter(({ last }) => last >= from && last < to)
  const ranges: Range[] = []
  let [start, bytes] = [from, 0]
  for (const { last, size } of within.sort((a, b) => (a.last < b.last ? -1 : 1))) {
    bytes += size
    if (bytes < SLICE_BYTES || last < start || last + BEYOND >= to) continue
    ranges.push([start, last + BEYOND])
    ;[start, bytes] = [last + BEYOND, 0]
  }
  return [...ranges, [start, to]]
}
