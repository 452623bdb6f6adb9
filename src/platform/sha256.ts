import { sha256 as portable } from '@noble/hashes/sha2.js'
import type { Hash } from '../../protocols/core/bytes.ts'

/** What `#sha256` names outside Node. WebCrypto's digest is asynchronous, which a state machine is not. */
export const sha256: Hash = (...parts) => {
  const hash = portable.create()
  for (const part of parts) hash.update(part)
  return hash.digest()
}

/** Writes RFC 6962's hash of a leaf, SHA-256(0x00 ‖ value), at `at` in `into`. */
export function sha256Leaf(value: Uint8Array, into: Uint8Array, at: number): void {
  into.set(sha256(Uint8Array.of(0), value), at)
}

/** Writes RFC 6962's hash of an inner node, whose two children start at `from` in `children`. */
export function sha256Node(children: Uint8Array, from: number, into: Uint8Array, at: number): void {
  into.set(sha256(Uint8Array.of(1), children.subarray(from, from + 64)), at)
}
