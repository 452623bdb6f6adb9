/** Entries that were copied from peers by index. They lie in chunks, each under the index of its first entry. */
import { damaged } from '../store/ledger.ts'
import { decodeList, encodeList } from './batch.ts'
import { Cursor, type Field, NUMBER_SIZE, pack } from './fields.ts'
import type { Disk } from './ports.ts'

const RUNS_KEY = 'log/copies'
const chunkKey = (start: number): string => `log/copy/${start}`

/** No chunk reaches across a multiple of this, which bounds the search for the one that holds an index. */
const CHUNK_ENTRIES = 256

/** The entries from `from` up to but without `to`, with no gap. */
interface Run {
  from: number
  to: number
}

export class Copies {
  /** In order. */
  private runs: Run[] = []

  constructor(private readonly disk: Disk) {}

  /** The index after the last copy. */
  get end(): number {
    return this.runs.at(-1)?.to ?? 0
  }

  load(): void {
    const cursor = new Cursor(this.disk.get(RUNS_KEY) ?? new Uint8Array(0))
    while (cursor.more) this.runs.push({ from: cursor.number(NUMBER_SIZE), to: cursor.number(NUMBER_SIZE) })
    if (cursor.overrun) throw damaged(`the entry "${RUNS_KEY}" has the wrong length`)
  }

  /** The index from which there are copies without a gap up to `end`. */
  startOf(end: number): number {
    return this.runs.find(({ from, to }) => from < end && end <= to)?.from ?? end
  }

  /** `from` is at least `end`. */
  add(from: number, values: readonly Uint8Array[]): void {
    const to = from + values.length
    for (let start = from; start < to; ) {
      const end = Math.min(to, start - (start % CHUNK_ENTRIES) + CHUNK_ENTRIES)
      this.disk.put(chunkKey(start), encodeList(values.slice(start - from, end - from)))
      start = end
    }
    const last = this.runs.at(-1)
    if (last?.to === from) last.to = to
    else this.runs.push({ from, to })
    this.save()
  }

  /** Views of the written entry `index` and the rest of its chunk, if there is a copy of it. */
  from(index: number): Uint8Array[] | undefined {
    if (this.startOf(index + 1) > index) return undefined
    for (let start = index; start >= index - (index % CHUNK_ENTRIES); start--) {
      const values = this.chunk(start)
      if (values === undefined) continue
      if (start + values.length > index) return values.slice(index - start)
      break
    }
    throw damaged(`the copy of the log's entry ${index} is missing`)
  }

  /**
   * Deletes the first chunk of a run, if it starts below `written` and `isSpare` says so of its indices.
   * Gives the bytes of its entries, or undefined if no run has such a chunk.
   */
  dropOne(written: number, isSpare: (from: number, to: number) => boolean): number | undefined {
    for (const run of this.runs) {
      if (run.from >= written || !isSpare(run.from, run.from + 1)) continue
      const values = this.chunk(run.from)
      if (values === undefined) throw damaged(`the entry "${chunkKey(run.from)}" is missing`)
      if (!isSpare(run.from, run.from + values.length)) continue
      this.disk.delete(chunkKey(run.from))
      run.from += values.length
      this.runs = this.runs.filter(({ from, to }) => from < to)
      this.save()
      return values.reduce((sum, { length }) => sum + length, 0)
    }
  }

  private chunk(start: number): Uint8Array[] | undefined {
    const bytes = this.disk.get(chunkKey(start))
    return bytes && decodeList(bytes, CHUNK_ENTRIES)
  }

  private save(): void {
    const numbers = this.runs.flatMap(({ from, to }) => [from, to])
    if (numbers.length === 0) this.disk.delete(RUNS_KEY)
    else this.disk.put(RUNS_KEY, pack(numbers.map((number): Field => [number, NUMBER_SIZE])))
  }
}
