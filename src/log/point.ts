/** A point is all that a member needs in order to go on from a slot without having applied those before it. */
import { equalBytes, HASH_SIZE } from '../../protocols/core/bytes.ts'
import { MAX_SIGNATURE_SIZE, type Signature } from './cut.ts'
import { Cursor, type Field, NUMBER_SIZE, pack } from './fields.ts'
import type { Head } from './ports.ts'

const PURPOSE = new TextEncoder().encode('ocior/log/2/point\0')

export const SNAPSHOT_NAME_SIZE = NUMBER_SIZE + HASH_SIZE

/** What the slots so far have led to. It is the same at every member. */
export interface State extends Head {
  /** Whether a slot has decided a cut. */
  readonly hasCut: boolean
  /** By lane. */
  readonly heights: readonly number[]
  /** Kept for those who change the committee. The log does not look into it. */
  readonly seats: Uint8Array
}

/** Names the app's state after the first `index` entries. */
export interface SnapshotName {
  readonly index: number
  readonly hash: Uint8Array
}

export interface Point extends State {
  /** Of the tree over the first `length` entries. */
  readonly root: Uint8Array
  readonly snapshot?: SnapshotName
}

export interface SignedPoint {
  readonly fingerprint: Uint8Array
  readonly point: Point
  /** In the order of the members. */
  readonly signatures: readonly Signature[]
}

export function nameFields({ index, hash }: SnapshotName): Field[] {
  return [[index, NUMBER_SIZE], hash]
}

export function readName(cursor: Cursor): SnapshotName {
  return { index: cursor.number(NUMBER_SIZE), hash: cursor.hash() }
}

export function isSameName(a: SnapshotName, b: SnapshotName | undefined): boolean {
  return a.index === b?.index && equalBytes(a.hash, b.hash)
}

export function encodePoint(point: Point): Uint8Array {
  const { slots, length, digest, root, hasCut, heights, seats, snapshot } = point
  return pack([
    [slots, NUMBER_SIZE],
    [length, NUMBER_SIZE],
    digest,
    root,
    [Number(hasCut), 1],
    [heights.length, 1],
    ...heights.map((height): Field => [height, NUMBER_SIZE]),
    [Number(snapshot !== undefined), 1],
    ...(snapshot === undefined ? [] : nameFields(snapshot)),
    seats,
  ])
}

export function decodePoint(bytes: Uint8Array): Point | undefined {
  const cursor = new Cursor(bytes)
  const [slots, length] = [cursor.number(NUMBER_SIZE), cursor.number(NUMBER_SIZE)]
  const [digest, root, hasCut] = [cursor.hash(), cursor.hash(), cursor.number(1) === 1]
  const heights = Array.from({ length: cursor.number(1) }, () => cursor.number(NUMBER_SIZE))
  const snapshot = cursor.number(1) === 1 ? readName(cursor) : undefined
  const seats = new Uint8Array(bytes.subarray(cursor.offset))
  return cursor.overrun ? undefined : { slots, length, digest, root, hasCut, heights, seats, snapshot }
}

/** What a member signs: "I have stored the log up to this point, and this snapshot or a later one." */
export function pointStatement(fingerprint: Uint8Array, point: Point): Uint8Array {
  return pack([PURPOSE, fingerprint, encodePoint(point)])
}

export function encodeSigned({ fingerprint, point, signatures }: SignedPoint): Uint8Array {
  const fields: Field[] = [fingerprint, [signatures.length, 1]]
  for (const [member, signature] of signatures) fields.push([member, 1], [signature.length, 2], signature)
  return pack([...fields, encodePoint(point)])
}

/** A copy, or undefined if the bytes are no signed point. The signatures are not checked. */
export function decodeSigned(bytes: Uint8Array): SignedPoint | undefined {
  const cursor = new Cursor(bytes)
  const fingerprint = cursor.hash()
  const signatures: Signature[] = []
  for (let left = cursor.number(1); left > 0; left--) {
    const [member, size] = [cursor.number(1), cursor.number(2)]
    if (member <= (signatures.at(-1)?.[0] ?? -1) || size > MAX_SIGNATURE_SIZE) return undefined
    signatures.push([member, new Uint8Array(cursor.bytes(size))])
  }
  const point = decodePoint(bytes.subarray(cursor.offset))
  return point && { fingerprint, point, signatures }
}
