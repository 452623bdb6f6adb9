/**
 * Counts the bytes that deleted and overwritten values still take, by family of keys. A family is a key's
 * first part, such as `journal/`, or under `log/` its first two.
 */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'

/** What LevelDB stores beside a key and its value. */
const OVERHEAD = 16
/** The sizes of so many of the latest values are kept, which spares a read for most that are deleted. */
const SIZES_KEPT = 16_384
/** A value of this size is worth a read, to see whether it replaces another. */
const LARGE = 2 ** 16
/** A write reads old values for this long, and takes those that it has read as a sample of the rest. */
const READING_MS = 10
const LEAST_SAMPLE = 8

const familyOf = (key: string): string => /^(log\/)?[^/]*\/?/.exec(key)?.[0] ?? key

export class Waste {
  readonly bytes: Map<string, number>
  private readonly sizes = new Map<string, number>()

  constructor(saved: Uint8Array | undefined) {
    this.bytes = new Map(saved && decode(saved))
  }

  /** Before the changes are written. `sizeOf` reads a value. */
  count(
    changes: ReadonlyMap<string, Uint8Array | undefined>,
    sizeOf: (key: string) => number | undefined,
  ): void {
    const unknown = new Map<string, string[]>()
    if (this.sizes.size > SIZES_KEPT) this.sizes.clear()
    for (const [key, value] of changes) {
      const size = this.sizes.get(key)
      if (value === undefined) this.sizes.delete(key)
      else this.sizes.set(key, value.length)
      if (size !== undefined) this.add(familyOf(key), taken(key, size))
      else if (value === undefined || value.length >= LARGE) {
        const family = familyOf(key)
        if (unknown.get(family)?.push(key) === undefined) unknown.set(family, [key])
      }
    }
    for (const [family, keys] of unknown) this.add(family, estimate(keys, sizeOf))
  }

  add(family: string, bytes: number): void {
    const sum = Math.round((this.bytes.get(family) ?? 0) + bytes)
    if (sum > 0) this.bytes.set(family, sum)
    else this.bytes.delete(family)
  }

  encode(): Uint8Array {
    return fromString(JSON.stringify(Object.fromEntries(this.bytes)))
  }
}

/** With the mark of its deletion. */
const taken = (key: string, size: number): number => size + 2 * (key.length + OVERHEAD)

function estimate(keys: string[], sizeOf: (key: string) => number | undefined): number {
  const [total, deadline] = [keys.length, performance.now() + READING_MS]
  let [read, bytes] = [0, 0]
  for (; read < total && (read < LEAST_SAMPLE || performance.now() < deadline); read++) {
    const at = read + Math.floor(Math.random() * (total - read))
    const size = sizeOf(keys[at])
    if (size !== undefined) bytes += taken(keys[at], size)
    keys[at] = keys[read]
  }
  return (bytes * total) / read
}

/** The counts only say when to compact, so ones that cannot be read are dropped. */
function decode(saved: Uint8Array): [string, number][] {
  try {
    return Object.entries<number>(JSON.parse(toText(saved))).filter(([, bytes]) => bytes > 0)
  } catch {
    return []
  }
}
