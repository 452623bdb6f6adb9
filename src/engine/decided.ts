/** The entry that stays of each decision for ever. docs/spec/storage.md has the format. */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'

/**
 * What has become of the value. A `pruned` one was dropped here. A `missed` one never came, since the others
 * had pruned it, and is still wanted. The place in this list is stored.
 */
const FATES = ['kept', 'pruned', 'missed'] as const
export type Fate = (typeof FATES)[number]

const SIZE = HASH_SIZE + 5

export interface Decided {
  /** Empty in an entry of format 1. */
  readonly digest: Uint8Array
  /** The committee's epoch in which it was decided. */
  readonly epoch: number
  readonly fate: Fate
}

export function encodeDecided({ digest, epoch, fate }: Decided): Uint8Array {
  const bytes = new Uint8Array(SIZE)
  bytes.set(digest)
  new DataView(bytes.buffer).setUint32(HASH_SIZE, epoch, true)
  bytes[SIZE - 1] = FATES.indexOf(fate)
  return bytes
}

/** Whether the entry is of format 1 or 2, which hold no more than a digest. */
export function isOld(bytes: Uint8Array): boolean {
  return bytes.length < SIZE
}

export function decodeDecided(bytes: Uint8Array): Decided {
  if (isOld(bytes)) return { digest: bytes, epoch: 0, fate: 'kept' }
  const epoch = new DataView(bytes.buffer, bytes.byteOffset).getUint32(HASH_SIZE, true)
  return { digest: bytes.subarray(0, HASH_SIZE), epoch, fate: FATES[bytes[SIZE - 1]] }
}
