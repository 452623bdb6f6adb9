import zlib from 'node:zlib'
import { crc32 as portable } from './crc32.ts'

/** Node 21, 22.0 and 22.1 lack it. */
const fastest = zlib.crc32 ?? portable

/** What `#crc32` names in Node, whose own function forgets `before` when given some empty arrays. */
export function crc32(data: Uint8Array | string, before = 0): number {
  return data.length === 0 ? before : fastest(data, before)
}
