/** Which parts of its log a member no longer has, or never had. A log that is whole stores nothing of this. */
import { damaged } from '../store/ledger.ts'
import { Cursor, type Field, NUMBER_SIZE, pack } from './fields.ts'
import type { Disk } from './ports.ts'

const KEY = 'log/kept'

interface Mark {
  readonly slots: number
  readonly length: number
}

/** Slots that this member did not apply itself. They have no records, and their entries are copies or missing. */
export interface Jump {
  readonly from: Mark
  readonly to: Mark
}

export class Kept {
  /** The entries below this index are pruned. */
  floor = 0
  /** Every entry from this index on can be read. It is above `floor` only where a jump has left a hole. */
  first = 0
  /** The slots below this one are pruned. */
  dropped = 0
  /** And those below this one are deleted too. */
  swept = 0
  /** How many leaves the member had when it last copied some. They may reach beyond its log. */
  copied = 0
  /** In order, until they are swept. */
  jumps: Jump[] = []

  constructor(private readonly disk: Disk) {}

  /** The member takes no part in the slots below this one, and may not have their decisions. */
  get past(): number {
    return Math.max(this.dropped, this.jumps.at(-1)?.to.slots ?? 0)
  }

  load(): void {
    const bytes = this.disk.get(KEY)
    if (bytes === undefined) return
    const cursor = new Cursor(bytes)
    const number = (): number => cursor.number(NUMBER_SIZE)
    const mark = (): Mark => ({ slots: number(), length: number() })
    this.floor = number()
    this.first = number()
    this.dropped = number()
    this.swept = number()
    this.copied = number()
    while (cursor.more) this.jumps.push({ from: mark(), to: mark() })
    if (cursor.overrun) throw damaged(`the entry "${KEY}" has the wrong length`)
  }

  save(): void {
    const marks = this.jumps.flatMap(({ from, to }) => [from.slots, from.length, to.slots, to.length])
    const numbers = [this.floor, this.first, this.dropped, this.swept, this.copied, ...marks]
    this.disk.put(KEY, pack(numbers.map((number): Field => [number, NUMBER_SIZE])))
  }

  addJump(from: Mark, to: Mark): void {
    const joined = this.jumps.at(-1)?.to.slots === from.slots ? this.jumps.pop() : undefined
    this.jumps.push({ from: joined?.from ?? from, to })
  }

  /** The first jump over any of the entries from `start` up to but without `end`. */
  jumpOver(start: number, end = start + 1): Jump | undefined {
    return this.jumps.find(({ from, to }) => from.length < end && start < to.length)
  }

  isJumped(slot: number): boolean {
    return this.jumps.some(({ from, to }) => from.slots <= slot && slot < to.slots)
  }

  /** Of a slot that is written. */
  hasRecord(slot: number): boolean {
    return slot >= this.dropped && !this.isJumped(slot)
  }
}
