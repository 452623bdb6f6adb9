import { sha256 as portable } from '@noble/hashes/sha2.js'
import { bytesToHex } from '@noble/hashes/utils.js'
import type { Hash } from '../../protocols/core/bytes.ts'

/** What `#sha256` names outside Node. WebCrypto's digest is asynchronous, which a state machine is not. */
export const sha256: Hash = (...parts) => {
  const hash = portable.create()
  for (const part of parts) hash.update(part)
  return hash.digest()
}

export const sha256Hex = (bytes: Uint8Array): string => bytesToHex(portable(bytes))
