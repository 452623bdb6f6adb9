/** Under format 1 a slot decided a list of entries. Such slots are still read, and decided until one decides a cut. */
import { decodeList } from './batch.ts'

const MAX_ENTRIES = 4096

export function decodeOldBatch(value: Uint8Array): Uint8Array[] | undefined {
  return decodeList(value, MAX_ENTRIES)
}
