/**
 * A batch is the value that one slot of the log decides: entries end to end, each behind its length as
 * four big-endian bytes. No bytes at all are the empty batch, and four zeros hold the empty entry.
 */
import { sha256Hex } from '#sha256'

export const LENGTH_SIZE = 4

/** A rule of validity, the same at every member. It bounds the work that one slot can ask for. */
export const MAX_BATCH_ENTRIES = 4096

export interface Entry {
  /** The SHA-256 of `value` in hexadecimal. Entries with one key are one entry. */
  readonly key: string
  readonly value: Uint8Array
}

export function identify(value: Uint8Array): Entry {
  return { key: sha256Hex(value), value }
}

export function sizeInBatch({ value }: Pick<Entry, 'value'>): number {
  return LENGTH_SIZE + value.length
}

export function encodeBatch(entries: readonly Pick<Entry, 'value'>[]): Uint8Array {
  const batch = new Uint8Array(entries.reduce((sum, entry) => sum + sizeInBatch(entry), 0))
  const view = new DataView(batch.buffer)
  let at = 0
  for (const { value } of entries) {
    view.setUint32(at, value.length)
    batch.set(value, at + LENGTH_SIZE)
    at += LENGTH_SIZE + value.length
  }
  return batch
}

/** Views of `batch`, or undefined if it is none. */
export function decodeBatch(batch: Uint8Array): Uint8Array[] | undefined {
  const view = new DataView(batch.buffer, batch.byteOffset, batch.length)
  const values: Uint8Array[] = []
  for (let at = 0; at < batch.length; ) {
    const start = at + LENGTH_SIZE
    if (start > batch.length || values.length === MAX_BATCH_ENTRIES) return undefined
    at = start + view.getUint32(at)
    if (at > batch.length) return undefined
    values.push(batch.subarray(start, at))
  }
  return values
}

/** The entries in order, as batches of at most `limit` bytes. A larger entry makes a batch alone. */
export function* splitIntoBatches(entries: Iterable<Entry>, limit: number): Generator<Uint8Array> {
  let part: Entry[] = []
  let size = 0
  for (const entry of entries) {
    if (part.length === MAX_BATCH_ENTRIES || (size > 0 && size + sizeInBatch(entry) > limit)) {
      yield encodeBatch(part)
      part = []
      size = 0
    }
    part.push(entry)
    size += sizeInBatch(entry)
  }
  if (part.length > 0) yield encodeBatch(part)
}
