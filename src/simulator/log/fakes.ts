/** A hash and signatures for bulk runs, with none of the real ones' security. No traitor tries to break them. */
import { equalBytes, HASH_SIZE, type Hash } from '../../../protocols/core/bytes.ts'
import type { Hashes } from '../../log/batch.ts'
import type { Signature } from '../../log/cut.ts'

const fastHash: Hash = (...parts) => {
  let [a, b] = [0x811c9dc5 | 0, 0x2545f491]
  for (const part of parts) {
    for (let at = 0; at < part.length; at++) {
      a = Math.imul(a ^ part[at], 0x01000193)
      b = Math.imul(b + part[at], 0x85ebca6b) ^ (b >>> 13)
    }
  }
  const digest = new Uint8Array(HASH_SIZE)
  for (let at = 0; at < HASH_SIZE; at++) {
    a = Math.imul(a ^ (a >>> 15), 0xc2b2ae35) + b
    digest[at] = a >>> 24
  }
  return digest
}

export const FAST_HASHES: Hashes = {
  hash: fastHash,
  hashLeaf: (value, into, at) => into.set(fastHash(value), at),
}

export function fastSign(member: number, statement: Uint8Array): Uint8Array {
  let sum = member
  for (let at = 0; at < statement.length; at++) sum = Math.imul(sum ^ statement[at], 0x01000193) + member
  return Uint8Array.of(sum, sum >> 8, sum >> 16, sum >> 24)
}

export function fastVerify(statement: Uint8Array, signatures: readonly Signature[]): boolean {
  return signatures.every(([member, signature]) => equalBytes(signature, fastSign(member, statement)))
}
