/** The entry that says whose store this is and in which format, and the checksum around every other. */
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { crc32 } from '#crc32'
import { StoreError } from '../errors.ts'

export const FORMAT_VERSION = 3

/** Holds JSON, with no checksum, so that every release can read the version. */
export const FORMAT_KEY = 'format'

const CHECKSUM_SIZE = 4

/** Whose store it is. */
export interface Owner {
  readonly committee: string
  readonly peerId: string
}

export function damaged(what: string): StoreError {
  return new StoreError(`The store is damaged: ${what}. Move it aside to start with an empty one.`)
}

export function encodeFormat(owner: Owner, version = FORMAT_VERSION): Uint8Array {
  return fromString(JSON.stringify({ version, ...owner }))
}

/** Throws if the store is not for this release. */
export function readFormat(bytes: Uint8Array): Partial<Owner> & { version: number } {
  let format: Partial<Owner & { version: number }> | null = null
  try {
    format = JSON.parse(toText(bytes))
  } catch {
    // Reported below.
  }
  const version = format?.version
  if (typeof version !== 'number') throw damaged('its format version cannot be read')
  if (Number.isInteger(version) && version >= 1 && version <= FORMAT_VERSION) return { ...format, version }
  throw new StoreError(
    `The store has format version ${version}, and this release reads up to version ${FORMAT_VERSION}. Upgrade ocior-mvba.`,
  )
}

/** Gives the version, or throws if the store is not for this release and member. */
export function checkFormat(bytes: Uint8Array, owner: Owner): number {
  const format = readFormat(bytes)
  if (format.committee !== owner.committee || format.peerId !== owner.peerId) {
    throw new StoreError(
      `The store belongs to member ${format.peerId} of committee ${format.committee}. Give each member of each committee its own.`,
    )
  }
  return format.version
}

export function seal(key: string, parts: readonly Uint8Array[]): Uint8Array {
  const sealed = concat([new Uint8Array(CHECKSUM_SIZE), ...parts])
  const sum = checksum(key, sealed.subarray(CHECKSUM_SIZE))
  for (let at = 0; at < CHECKSUM_SIZE; at++) sealed[at] = sum >>> (8 * at)
  return sealed
}

export function unseal(key: string, sealed: Uint8Array): Uint8Array {
  const value = sealed.subarray(CHECKSUM_SIZE)
  const sum = sealed.subarray(0, CHECKSUM_SIZE).reduceRight((high, byte) => 256 * high + byte, 0)
  if (sealed.length >= CHECKSUM_SIZE && sum === checksum(key, value)) return value
  throw damaged(`the entry ${JSON.stringify(key)} fails its checksum`)
}

/** It covers the key too, so that an entry under another key is damage. */
function checksum(key: string, value: Uint8Array): number {
  return crc32(value, crc32(key))
}
