import { crc32 as native } from 'node:zlib'

/** What `#crc32` names in Node, whose own function forgets `before` when given some empty arrays. */
export function crc32(data: Uint8Array | string, before = 0): number {
  return data.length === 0 ? before : native(data, before)
}
