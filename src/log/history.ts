/**
 * The log as the ledger holds it. The entries stay where the journal put them, in the decisions of
 * their slots. This adds an index per entry, a record per slot and a head, so nothing is held in memory
 * and a start reads one record.
 *
 * The changes of one slot go out in one write, and follow from its decision and the slots before it
 * alone. After a crash between the two writes, the slot is simply applied again.
 */
import { damaged, type Ledger } from '../store/ledger.ts'
import { decodeBatch, type Entry } from './batch.ts'

/** How many slots are applied, and how many entries they gave. */
const HEAD_KEY = 'log/head'
/** The index of the slot's first new entry, and then the places in its batch of those that were not new. */
const slotKey = (slot: number): string => `log/slot/${slot}`
const indexKey = (key: string): string => `log/index/${key}`

const NUMBER_SIZE = 6

interface Head {
  readonly slots: number
  readonly length: number
}

export class History {
  /** What is on disk. Only this may be shown to the app. */
  written: Head = { slots: 0, length: 0 }

  private applied = this.written
  /** Indices by key, which the ledger does not show until they are written. */
  private readonly unwritten = new Map<string, number>()

  constructor(
    private readonly ledger: Ledger,
    private readonly decision: (slot: number) => Uint8Array | undefined,
  ) {}

  load(): void {
    const [slots, length] = this.numbersAt(HEAD_KEY, 2) ?? [0, 0]
    this.written = this.applied = { slots, length }
  }

  indexOf(key: string): number | undefined {
    return this.unwritten.get(key) ?? this.numbersAt(indexKey(key), 1)?.[0]
  }

  /**
   * Adds the next slot's entries, but for those that the log has already. `isNew` saves a read where
   * the caller knows. `done` gets the indices of the added ones, by key, once they are on disk.
   */
  apply(
    entries: readonly Entry[],
    isNew: (key: string) => boolean,
    done: (added: ReadonlyMap<string, number>) => void,
  ): void {
    const { ledger, unwritten } = this
    const { slots, length } = this.applied
    const added = new Map<string, number>()
    const repeats: number[] = []
    entries.forEach(({ key }, place) => {
      if (added.has(key) || (!isNew(key) && this.indexOf(key) !== undefined)) repeats.push(place)
      else added.set(key, length + added.size)
    })

    const head = { slots: slots + 1, length: length + added.size }
    for (const [key, index] of added) {
      unwritten.set(key, index)
      ledger.put(indexKey(key), encodeNumbers([index]))
    }
    ledger.put(slotKey(slots), encodeNumbers([length, ...repeats]))
    ledger.put(HEAD_KEY, encodeNumbers([head.slots, head.length]))
    this.applied = head
    ledger.afterWrite(() => {
      for (const key of added.keys()) unwritten.delete(key)
      this.written = head
      done(added)
    })
  }

  /** The last written slot that starts at or before `index`, or slot 0. */
  slotOf(index: number): number {
    let [low, high] = [0, this.written.slots - 1]
    while (low < high) {
      const middle = Math.ceil((low + high) / 2)
      if (this.record(middle)[0] <= index) low = middle
      else high = middle - 1
    }
    return low
  }

  /** The entries that a written slot added, as views of its decision, and the index of the first. */
  read(slot: number): { first: number; values: Uint8Array[] } {
    const [first, ...places] = this.record(slot)
    const repeats = new Set(places)
    const batch = this.decision(slot)
    const values = batch && decodeBatch(batch)
    if (values === undefined) throw damaged(`the batch of the log's slot ${slot} is missing`)
    return { first, values: values.filter((_, place) => !repeats.has(place)) }
  }

  private record(slot: number): number[] {
    const record = this.numbersAt(slotKey(slot), 1)
    if (record === undefined) throw damaged(`the entry "${slotKey(slot)}" is missing`)
    return record
  }

  private numbersAt(key: string, least: number): number[] | undefined {
    const bytes = this.ledger.get(key)
    if (bytes === undefined) return undefined
    const count = bytes.length / NUMBER_SIZE
    if (!Number.isInteger(count) || count < least) throw damaged(`the entry "${key}" has the wrong length`)
    return Array.from({ length: count }, (_, place) =>
      bytes
        .subarray(place * NUMBER_SIZE, (place + 1) * NUMBER_SIZE)
        .reduce((sum, byte) => 256 * sum + byte, 0),
    )
  }
}

function encodeNumbers(numbers: readonly number[]): Uint8Array {
  const bytes = new Uint8Array(numbers.length * NUMBER_SIZE)
  numbers.forEach((number, place) => {
    for (let at = (place + 1) * NUMBER_SIZE - 1, rest = number; rest > 0; rest = Math.floor(rest / 256)) {
      bytes[at--] = rest % 256
    }
  })
  return bytes
}
