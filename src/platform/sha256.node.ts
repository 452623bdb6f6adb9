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

export const sha256Hex = (bytes: Uint8Array): string => hashOnce('sha256', bytes, 'hex')
