import { createHash, hash as hashOnce } from 'node:crypto'
import type { Hash } from '../../protocols/core/bytes.ts'

/** Up to this many bytes, joining the parts costs less than making a hash object and collecting it. */
const SMALL = 2048

/** What `#sha256` names in Node. */
export const sha256: Hash = (...parts) => {
  const size = parts.reduce((sum, part) => sum + part.length, 0)
  if (size <= SMALL) return hashOnce('sha256', Buffer.concat(parts, size), 'buffer')
  const hash = createHash('sha256')
  for (const part of parts) hash.update(part)
  return hash.digest()
}

/** Its first byte stays 0. */
const scratch = new Uint8Array(1 + SMALL)

/** The digest comes as text, since to make and collect a buffer costs more than hashing a small entry. */
export function sha256Leaf(value: Uint8Array, into: Uint8Array, at: number): void {
  let digest: string
  if (value.length <= SMALL) {
    scratch.set(value, 1)
    digest = hashOnce('sha256', scratch.subarray(0, 1 + value.length), 'binary')
  } else digest = createHash('sha256').update(scratch.subarray(0, 1)).update(value).digest('binary')
  for (let byte = 0; byte < digest.length; byte++) into[at + byte] = digest.charCodeAt(byte)
}

const pair = new Uint8Array(65).fill(1, 0, 1)

export function sha256Node(children: Uint8Array, from: number, into: Uint8Array, at: number): void {
  for (let byte = 0; byte < 64; byte++) pair[1 + byte] = children[from + byte]
  const digest = hashOnce('sha256', pair, 'binary')
  for (let byte = 0; byte < digest.length; byte++) into[at + byte] = digest.charCodeAt(byte)
}
