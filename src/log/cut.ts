/**
 * A certificate is a batch's place with a quorum's signatures. A cut, which is what a slot decides, is
 * a mark and then certificates, at most one for each lane, in the order of the lanes.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { MAX_SIGNATURE_SIZE, type Signature } from '../committee/identity.ts'
import { type Place, placeFields, readPlace } from './batch.ts'
import { Cursor, type Field, pack } from './fields.ts'

/** As the length of a first entry this is more than any value has, so no cut is a list of format 1. */
const CUT_MARK = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 2)
export const EMPTY_CUT_SIZE = CUT_MARK.length
const RIDER_MARK = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 3)

const PURPOSE = new TextEncoder().encode('ocior/log/2/batch\0')

export { MAX_SIGNATURE_SIZE, type Signature }

export interface Certificate extends Place {
  /** In the order of the members. */
  readonly signatures: readonly Signature[]
  readonly bytes: Uint8Array
}

/** What a signer signs: "I hold this batch and those before it, and their entries were found valid." */
export function statementOf(fingerprint: Uint8Array, place: Place): Uint8Array {
  return pack([PURPOSE, fingerprint, ...placeFields(place)])
}

export function certify({ lane, height, hash }: Place, given: Iterable<Signature>): Certificate {
  const signatures = [...given].sort(([a], [b]) => a - b)
  const fields: Field[] = placeFields({ lane, height, hash })
  for (const [member, signature] of signatures) fields.push([member, 1], [signature.length, 2], signature)
  return { lane, height, hash, signatures, bytes: pack(fields) }
}

export function encodeCut(certificates: readonly Certificate[]): Uint8Array {
  return pack([CUT_MARK, ...certificates.toSorted((a, b) => a.lane - b.lane).map(({ bytes }) => bytes)])
}

/** What a slot decides: a cut, and in front of it whatever rides along for those who change the committee. */
export function withRider(cut: Uint8Array, rider: Uint8Array | undefined): Uint8Array {
  return rider === undefined ? cut : pack([RIDER_MARK, [rider.length, 4], rider, cut])
}

/** Views of `value`. Its `cut` may be none. */
export function splitRider(value: Uint8Array): { cut: Uint8Array; rider?: Uint8Array } {
  const cursor = new Cursor(value)
  if (!equalBytes(cursor.bytes(RIDER_MARK.length), RIDER_MARK)) return { cut: value }
  const rider = cursor.bytes(cursor.number(4))
  return { cut: value.subarray(cursor.offset), rider }
}

export function isCut(value: Uint8Array): boolean {
  return equalBytes(value.subarray(0, CUT_MARK.length), CUT_MARK)
}

/** Views of `cut`, or undefined if it is none. The signatures are not checked. */
export function decodeCut(
  cut: Uint8Array,
  { n, quorum }: { n: number; quorum: number },
): Certificate[] | undefined {
  if (!isCut(cut)) return undefined
  const cursor = new Cursor(cut)
  cursor.bytes(CUT_MARK.length)
  const certificates: Certificate[] = []
  while (cursor.more) {
    const start = cursor.offset
    const { lane, height, hash } = readPlace(cursor)
    if (lane >= n || lane <= (certificates.at(-1)?.lane ?? -1)) return undefined
    const signatures: Signature[] = []
    while (signatures.length < quorum) {
      const member = cursor.number(1)
      const size = cursor.number(2)
      if (member >= n || member <= (signatures.at(-1)?.[0] ?? -1) || size > MAX_SIGNATURE_SIZE)
        return undefined
      signatures.push([member, cursor.bytes(size)])
    }
    certificates.push({ lane, height, hash, signatures, bytes: cut.subarray(start, cursor.offset) })
  }
  return cursor.overrun ? undefined : certificates
}
