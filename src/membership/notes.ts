/**
 * A note is one member's whole position on a change of members. It is signed, and counts once a slot of
 * the log has carried it. A later note of the same member replaces it.
 *
 * What a note is must not depend on a library's version, since all members must tally alike. So peer IDs
 * and addresses are checked here for their characters only. An honest member approves only real ones.
 */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import * as z from 'zod'
import { signatureSchema } from '../committee/handover.ts'
import type { CommitteeMember } from '../committee/members.ts'
import { listOf, peerName } from '../committee/validation.ts'

/** Characters in a note's text, and in all the notes of one slot. */
export const MAX_NOTE_SIZE = 2 ** 15
export const MAX_RIDER_SIZE = 2 ** 17
export const MAX_ADDRESSES = 8

export interface Wish {
  /** Names are percent-encoded here, since a note is in ASCII. */
  readonly add: readonly CommitteeMember[]
  readonly remove: readonly string[]
}

export const FAILURES = ['badCommitment', 'badShare', 'twoDealings', 'zeroKey', 'slow'] as const

/** Why an attempt cannot finish. It is the word of `witness`, and no proof. */
export interface Failure {
  readonly kind: (typeof FAILURES)[number]
  readonly culprits: readonly string[]
  readonly witness: string
}

/** "I vote in no instance of the app, and all in which I have voted are over. Hand over to this committee." */
export interface Closing {
  readonly attempt: number
  readonly fingerprint: string
}

export interface Note {
  readonly member: number
  readonly serial: number
  /** The change that the member approves, and the number of the attempt that was due when it did. */
  readonly approval?: Wish & { readonly since: number }
  readonly closing?: Closing
  /** Why it has withdrawn its approval, unless its operator did. */
  readonly failure?: Failure
}

export interface SignedNote {
  /** The note as JSON. */
  readonly text: string
  readonly signature: string
}

export const count = z.int().min(0)
export const hash = z.string().regex(/^[0-9a-f]{64}$/)

export const addressSchema = z.string().regex(/^[!-~]{1,256}$/)

export const addedSchema = z.strictObject({
  peerId: peerName,
  name: z
    .string()
    .regex(/^[!-~]{1,480}$/)
    .optional(),
  multiaddrs: listOf(addressSchema, MAX_ADDRESSES),
})

export const failureSchema = z.strictObject({
  kind: z.enum(FAILURES),
  culprits: listOf(peerName),
  witness: peerName,
})

const noteSchema = z.strictObject({
  member: count,
  serial: count,
  approval: z.strictObject({ add: listOf(addedSchema), remove: listOf(peerName), since: count }).optional(),
  closing: z.strictObject({ attempt: count, fingerprint: hash }).optional(),
  failure: failureSchema.optional(),
})

export const signedNotesSchema = listOf(
  z.strictObject({
    text: z
      .string()
      .max(MAX_NOTE_SIZE)
      .regex(/^[ -~]*$/),
    signature: signatureSchema,
  }),
)

/** Undefined if the text is no note of one of `n` members. */
export function readNote(text: string, n: number): Note | undefined {
  const note = noteSchema.safeParse(parseJson(text)).data
  return note !== undefined && note.member < n ? note : undefined
}

export function noteStatement(fingerprint: string, text: string): Uint8Array {
  return fromString(`ocior/note/1\0${fingerprint}${text}`)
}

/** The notes of one slot, as they ride in its cut. */
export function encodeRider(notes: readonly SignedNote[]): Uint8Array {
  return fromString(JSON.stringify(notes))
}

export function decodeRider(rider: Uint8Array): SignedNote[] | undefined {
  return rider.length > MAX_RIDER_SIZE
    ? undefined
    : signedNotesSchema.safeParse(parseJson(toText(rider))).data
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/**
 * Undefined also if there are more than `most` values, by a count of the commas and brackets outside strings.
 * A few bytes of JSON can cost a hundred times as much to read.
 */
export function parseBounded(bytes: Uint8Array, most: number): unknown {
  const [quote, backslash, ...openers] = fromString('"\\,[{')
  let [values, quoted] = [0, false]
  for (let at = 0; at < bytes.length && values <= most; at++) {
    const byte = bytes[at]
    if (byte === quote) quoted = !quoted
    else if (quoted) at += Number(byte === backslash)
    else if (openers.includes(byte)) values++
  }
  return values > most ? undefined : parseJson(toText(bytes))
}
