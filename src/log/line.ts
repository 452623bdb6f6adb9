/** This member's own entries that are in no batch, in the order in which they came. */
import { LENGTH_SIZE } from './batch.ts'
import { NO_BYTES } from './fields.ts'
import type { Leaves } from './leaves.ts'
import { LINE_QUOTA } from './limits.ts'
import type { LastingPorts } from './ports.ts'

/** After this many ticks, an entry that the predicate has not answered for lets later ones pass. */
const ORDER_TICKS = 4

/** Entries of these sizes are copied into shared buffers, since one of its own costs more than all else. */
const SLAB = { least: 65, most: 1024, size: 8192 }

/** An entry's index, or whose predicate refused it. */
export type Outcome = number | 'refused here' | 'refused by others'

export interface Entry {
  readonly value: Uint8Array
  readonly leaf: Uint8Array
  /** Called once, unless the entry is dropped. An index is on disk by then. */
  readonly done: (outcome: Outcome) => void
}

export interface Waiting extends Entry {
  state: 'judging' | 'ready' | 'out'
  /** The tick at which it came. */
  readonly since: number
}

export class Line {
  size = 0
  bytes = 0

  /** Those that are `out` leave when `take` comes by, or when they are the majority. */
  private queue: Waiting[] = []
  private ticks = 0
  private slab = NO_BYTES
  private used = 0

  constructor(
    private readonly ports: Pick<LastingPorts, 'disk' | 'judge'>,
    private readonly leaves: Leaves,
  ) {}

  /** Whether less than this part of the quota is used. */
  hasRoom(part = 1): boolean {
    return this.size < part * LINE_QUOTA.entries && this.bytes < part * LINE_QUOTA.bytes
  }

  join({ value, leaf, done }: Entry): Waiting {
    const entry: Waiting = { value: this.copy(value), leaf, done, state: 'out', since: this.ticks }
    if (this.settle([entry]).length === 0) return entry
    this.enter(entry, 'judging')
    this.queue.push(entry)
    const verdict = this.ports.judge(entry.value, (valid) => this.judged(entry, valid))
    if (verdict !== undefined) this.judged(entry, verdict)
    return entry
  }

  /** Takes the entry out, if it is still in line. */
  drop(entry: Waiting): void {
    if (entry.state === 'out') return
    this.leave(entry)
    if (this.queue.length > 2 * this.size) this.queue = this.queue.filter(({ state }) => state !== 'out')
  }

  /** Puts entries that were taken back at the front, but for those that are in the log by now. */
  restore(entries: readonly Waiting[]): void {
    const rest = this.settle(entries)
    for (const entry of rest) this.enter(entry, 'ready')
    if (rest.length > 0) this.queue = rest.concat(this.queue)
  }

  /** The first entries that have passed the predicate and are not in the log. A large one comes alone. */
  take(mostEntries: number, mostBytes: number): Waiting[] {
    for (;;) {
      const taken = this.takeFirst(mostEntries, mostBytes)
      const rest = this.settle(taken)
      if (rest.length > 0 || taken.length === 0) return rest
    }
  }

  tick(): void {
    this.ticks++
  }

  private judged(entry: Waiting, valid: boolean): void {
    if (entry.state !== 'judging') return
    if (valid) entry.state = 'ready'
    else {
      this.drop(entry)
      entry.done('refused here')
    }
  }

  private copy(value: Uint8Array): Uint8Array {
    if (value.length < SLAB.least || value.length > SLAB.most) return new Uint8Array(value)
    if (this.used + value.length > this.slab.length) {
      this.slab = new Uint8Array(SLAB.size)
      this.used = 0
    }
    this.slab.set(value, this.used)
    this.used += value.length
    return this.slab.subarray(this.used - value.length, this.used)
  }

  private takeFirst(mostEntries: number, mostBytes: number): Waiting[] {
    const taken: Waiting[] = []
    const passed: Waiting[] = []
    let bytes = 0
    let next = 0
    for (; next < this.queue.length && taken.length < mostEntries; next++) {
      const entry = this.queue[next]
      if (entry.state === 'judging') {
        if (this.ticks - entry.since < ORDER_TICKS) break
        passed.push(entry)
      } else if (entry.state === 'ready') {
        bytes += LENGTH_SIZE + entry.value.length
        if (bytes > mostBytes && taken.length > 0) break
        this.leave(entry)
        taken.push(entry)
      }
    }
    if (next > passed.length) this.queue = passed.concat(this.queue.slice(next))
    return taken
  }

  /** Answers for the entries that are in the log, and gives the others. */
  private settle(entries: readonly Waiting[]): Waiting[] {
    const logged: Waiting[] = []
    const indices: number[] = []
    const rest = entries.filter((entry) => {
      const index = this.leaves.find(entry.leaf)
      if (index === undefined) return true
      logged.push(entry)
      indices.push(index)
      return false
    })
    if (logged.length === 0) return rest
    this.ports.disk.afterWrite(() => {
      for (let place = 0; place < logged.length; place++) logged[place].done(indices[place])
    })
    return rest
  }

  private enter(entry: Waiting, state: Waiting['state']): void {
    entry.state = state
    this.size++
    this.bytes += entry.value.length
  }

  private leave(entry: Waiting): void {
    entry.state = 'out'
    this.size--
    this.bytes -= entry.value.length
  }
}
