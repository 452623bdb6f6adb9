/**
 * A batch is one link of a lane: the lane, a height, the hash of its parent, and a list of entries.
 * Its hash covers the entries through their leaf hashes, so each byte is hashed once.
 */
import { HASH_SIZE, type Hash } from '../../protocols/core/bytes.ts'
import { Cursor, type Field, NUMBER_SIZE, pack, toHex } from './fields.ts'
import { BATCH_WEIGHT, ENTRY_WEIGHT, MAX_BATCH_ENTRIES } from './limits.ts'

export const LENGTH_SIZE = 4
export const HEADER_SIZE = 1 + NUMBER_SIZE + HASH_SIZE

/** Neither a leaf's prefix nor that of an inner node of RFC 6962. */
const BATCH_PREFIX = Uint8Array.of(2)

/** Names one batch. */
export interface Place {
  readonly lane: number
  readonly height: number
  readonly hash: Uint8Array
}

export interface Header {
  readonly lane: number
  readonly height: number
  readonly parent: Uint8Array
}

/** All of a batch but its entries' bytes. */
export interface Outline extends Place, Header {
  /** `hash` in hexadecimal. */
  readonly id: string
  /** The entries' leaf hashes, end to end. */
  readonly leaves: Uint8Array
  readonly count: number
  readonly weight: number
}

export interface Batch {
  readonly outline: Outline
  readonly bytes: Uint8Array
}

export interface Hashes {
  readonly hash: Hash
  /** Writes RFC 6962's hash of a leaf at `at` in `into`. Entries with one leaf hash are one entry. */
  hashLeaf(value: Uint8Array, into: Uint8Array, at: number): void
}

export function leafOf({ hashLeaf }: Hashes, value: Uint8Array): Uint8Array {
  const leaf = new Uint8Array(HASH_SIZE)
  hashLeaf(value, leaf, 0)
  return leaf
}

export function leavesOf({ hashLeaf }: Hashes, values: readonly Uint8Array[]): Uint8Array {
  const leaves = new Uint8Array(values.length * HASH_SIZE)
  for (let place = 0; place < values.length; place++) hashLeaf(values[place], leaves, place * HASH_SIZE)
  return leaves
}

export function placeFields({ lane, height, hash }: Place): Field[] {
  return [[lane, 1], [height, NUMBER_SIZE], hash]
}

export function readPlace(cursor: Cursor): Place {
  return { lane: cursor.number(1), height: cursor.number(NUMBER_SIZE), hash: cursor.hash() }
}

/** The items end to end, each behind its length, after `head`. */
export function encodeList(items: readonly Uint8Array[], head: readonly Field[] = []): Uint8Array {
  const fields = [...head]
  for (const item of items) fields.push([item.length, LENGTH_SIZE], item)
  return pack(fields)
}

/** Views of `list`, or undefined if it is none or has more than `most` items. */
export function decodeList(list: Uint8Array, most: number): Uint8Array[] | undefined {
  const cursor = new Cursor(list)
  const items: Uint8Array[] = []
  while (cursor.more && items.length < most) items.push(cursor.bytes(cursor.number(LENGTH_SIZE)))
  return cursor.more || cursor.overrun ? undefined : items
}

export function readHeader(bytes: Uint8Array): Header | undefined {
  if (bytes.length < HEADER_SIZE) return undefined
  const { lane, height, hash: parent } = readPlace(new Cursor(bytes))
  return { lane, height, parent }
}

export function entriesOf(bytes: Uint8Array): Uint8Array[] | undefined {
  return decodeList(bytes.subarray(HEADER_SIZE), MAX_BATCH_ENTRIES)
}

export function makeBatch(
  hash: Hash,
  header: Header,
  entries: readonly { value: Uint8Array; leaf: Uint8Array }[],
): Batch {
  const values = entries.map(({ value }) => value)
  const bytes = encodeList(values, placeFields({ ...header, hash: header.parent }))
  return outlined(hash, header, bytes, pack(entries.map(({ leaf }) => leaf)))
}

/** Undefined if the bytes are no batch, or an entry has more than `maxEntrySize` of them. */
export function readBatch(terms: Hashes & { maxEntrySize: number }, bytes: Uint8Array): Batch | undefined {
  const header = readHeader(bytes)
  const values = header && entriesOf(bytes)
  if (header === undefined || values === undefined) return undefined
  if (values.some(({ length }) => length > terms.maxEntrySize)) return undefined
  return outlined(terms.hash, header, bytes, leavesOf(terms, values))
}

function outlined(
  hash: Hash,
  { lane, height, parent }: Header,
  bytes: Uint8Array,
  leaves: Uint8Array,
): Batch {
  const own = new Uint8Array(hash(BATCH_PREFIX, bytes.subarray(0, HEADER_SIZE), leaves))
  const count = leaves.length / HASH_SIZE
  const weight = BATCH_WEIGHT + bytes.length + count * ENTRY_WEIGHT
  return { outline: { lane, height, parent, hash: own, id: toHex(own), leaves, count, weight }, bytes }
}
