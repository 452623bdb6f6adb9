import type { Reader } from 'protons-runtime'

/**
 * What a member did wrong.
 *
 * - `malformed`: the bytes are no message of the sub-protocol.
 * - `oversized`: the message is larger than the committee's `maxValueSize` can explain.
 * - `repeated`: the member had already spoken in that slot.
 * - `misplaced`: the message is not for this receiver, set or committee, or not this sender's to send.
 * - `invalid`: a proof or a coin share does not hold, or a fetched value is not the one attested.
 */
export type FaultKind = 'malformed' | 'oversized' | 'repeated' | 'misplaced' | 'invalid'

/**
 * Why a message was not taken. No rule sees a refused message, so a journal can leave it out. Three
 * refusals blame nobody: an `early` message is too far ahead to hold and is asked for again, a `needless`
 * one tells nothing new, and a `surplus` one uses up its slot unread and is not asked for again.
 */
export type Refusal = FaultKind | 'early' | 'needless' | 'surplus'

/** Records a message from the member at place `from`. Rules run later, in `advance`. */
export type Receiver<Message> = (from: number, message: Message) => Refusal | undefined

export interface SubProtocol<Message = unknown> {
  readonly name: string
  /** The libp2p stream protocol ID. */
  readonly id: string
  /** How many payloads, each up to the size of a value, one message can carry. */
  readonly payloads: 0 | 1 | 2
  /** A numbered message is said once and kept for resending. The others are safe to say again. */
  readonly numbered: boolean
  /** Bytes that one message may carry beyond its payloads, whatever the size of a value. */
  readonly room: number
  /** The most protobuf fields in one message. Nested ones count, and so does each item of a list. */
  readonly maxFields: number
  /** Its frames, which must be unnumbered, wait for all others and take only what the line has to spare. */
  readonly bulk: boolean
  readonly codec: {
    encode(message: Partial<Message>): Uint8Array
    decode(bytes: Uint8Array): Message
    codec(): { decode(reader: Reader): Message }
  }
}

/** A protobuf message as the state machines see it: its bytes may lie in any kind of buffer. */
export type Plain<Message> = Message extends Uint8Array
  ? Uint8Array
  : Message extends object
    ? { [Field in keyof Message]: Plain<Message[Field]> }
    : Message

/** Members talk only to those with the same version of the wire format. */
export const WIRE_VERSION = 2

export function protocolId(name: string, version = WIRE_VERSION): string {
  return `/ocior/${name}/${version}.0.0`
}

/** protons asks for bytes in an ArrayBuffer, though it only reads them. This lifts the demand. */
export function plainCodec<Message>(
  codec: SubProtocol<Message>['codec'],
): SubProtocol<Plain<Message>>['codec'] {
  return codec as SubProtocol<unknown>['codec'] as SubProtocol<Plain<Message>>['codec']
}

type Options = Partial<Omit<SubProtocol, 'name' | 'id' | 'codec'>>

export function subProtocol<Message>(
  name: string,
  codec: SubProtocol<Message>['codec'],
  { payloads = 0, numbered = true, room = 0, maxFields = 64, bulk = false }: Options = {},
): SubProtocol<Plain<Message>> {
  return { name, id: protocolId(name), payloads, numbered, room, maxFields, bulk, codec: plainCodec(codec) }
}
