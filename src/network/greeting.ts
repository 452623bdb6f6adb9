/** The first frame of each stream: the committee's fingerprint, and after a change of members its epoch as a `u32`. */
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import type { Committee } from '../committee/committee.ts'

export const MAX_GREETING_SIZE = HASH_SIZE + 4

export function greetingOf({ fingerprint, epoch }: Committee): Uint8Array {
  const later = epoch ? [Uint8Array.of(epoch >>> 24, epoch >>> 16, epoch >>> 8, epoch)] : []
  return concat([fromString(fingerprint, 'hex'), ...later])
}

/** Undefined if the bytes are no greeting. */
export function readGreeting(bytes: Uint8Array): { fingerprint: string; epoch: number } | undefined {
  if (bytes.length !== HASH_SIZE && bytes.length !== MAX_GREETING_SIZE) return undefined
  const epoch = bytes.subarray(HASH_SIZE).reduce((high, byte) => 256 * high + byte, 0)
  return { fingerprint: toText(bytes.subarray(0, HASH_SIZE), 'hex'), epoch }
}
