/** The ceremony's messages. Whatever a peer sends is bounded and checked here before anything reads it. */
import { encode as varint } from 'uint8-varint'
import { concat } from 'uint8arrays/concat'
import * as z from 'zod'
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { BoundedReader } from '../../protocols/core/fields.ts'
import { MAX_MEMBERS } from '../../protocols/core/group.ts'
import { membersSchema, peerIdSchema } from '../committee/members.ts'
import { FAILURE_KINDS } from './failure.ts'
import { FormingMessage } from './messages.pb.ts'

export const MAX_ADDRESSES = 8
/** A hello with the most and the longest addresses fits. Nothing longer is read from a stranger. */
export const MAX_HANDSHAKE_SIZE = 4096
/** A roster of 255 such members fits. */
export const MAX_MESSAGE_SIZE = 2 ** 20

/** A member of 255 is in 7 sets that toss coins, and the largest has t + 1 = 85. */
const LIMITS = {
  hello: { multiaddrs: MAX_ADDRESSES },
  roster: { members: MAX_MEMBERS, members$: { multiaddrs: MAX_ADDRESSES } },
  dealing: { parts: 7, parts$: { points: 85 } },
  confirmation: { digests: MAX_MEMBERS },
  failure: { witnesses: 2 },
}

/** Of the fullest roster: each member, its peer ID, its name and its addresses. No other message has as many. */
const MAX_FIELDS = 1 + MAX_MEMBERS * (3 + MAX_ADDRESSES)

/** Addresses end up on people's terminals, so they must be printable. */
export const addressSchema = z.string().regex(/^[!-~]{1,256}$/)
/** Base58 takes quadratic time to read. */
const shortText = z.string().max(128)
const peerId = shortText.transform((text): unknown => text).pipe(peerIdSchema)
const bytes = z.custom<Uint8Array>((value) => value instanceof Uint8Array)
const hash = bytes.refine(({ length }) => length === HASH_SIZE)

export const failureSchema = z.strictObject({
  kind: z.enum(FAILURE_KINDS),
  culprit: peerId,
  witnesses: z.array(peerId).min(1).max(2),
})

const members = z
  .array(z.object({ peerId: shortText, multiaddrs: z.array(addressSchema), name: shortText.optional() }))
  .transform((list): unknown[] => list)
  .pipe(membersSchema)

const part = z.object({ points: z.array(bytes), challenge: bytes, response: bytes, share: bytes })

const messageSchema = z.union([
  z.strictObject({ challenge: hash }),
  z.strictObject({
    hello: z.object({ proof: hash, multiaddrs: z.array(addressSchema), name: shortText.optional() }),
  }),
  z.strictObject({ refusal: z.enum(['wrongInvite', 'notListed', 'notYet', 'notAllowed']) }),
  z.strictObject({ roster: z.object({ members }) }),
  z.strictObject({ dealing: z.object({ context: hash, parts: z.array(part) }) }),
  z.strictObject({ confirmation: z.object({ digests: z.array(hash) }) }),
  z.strictObject({ done: hash }),
  z.strictObject({ failure: failureSchema }),
])

type Frozen<T> = T extends Uint8Array | string ? T : { readonly [Key in keyof T]: Frozen<T[Key]> }

export type Message = Frozen<z.output<typeof messageSchema>>
export type Refusal = Extract<Message, { refusal: string }>['refusal']

/** With its length in front. */
export function encodeMessage(message: Message): Uint8Array {
  const body = FormingMessage.encode(message as FormingMessage)
  return concat([varint(body.length), body])
}

/** Undefined for anything but one well-formed message. */
export function decodeMessage(body: Uint8Array): Message | undefined {
  try {
    const fields = new BoundedReader(body, MAX_FIELDS)
    return messageSchema.safeParse(FormingMessage.codec().decode(fields, undefined, { limits: LIMITS })).data
  } catch {
    return undefined
  }
}
