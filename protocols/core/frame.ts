/** The wire form of a message: an envelope that says its tuple (ID, p, θ), around a protobuf body. */
import { type Reader, reader } from 'protons-runtime'
import { encodeUint8Array, encodingLength } from 'uint8-varint'
import { BoundedReader, TooLongError } from './fields.ts'
import { Envelope } from './frame.pb.ts'
import type { FaultKind, SubProtocol } from './sub-protocol.ts'

/** θ of the sub-protocols that concern no one half or leader. Ranks end at 254. */
export const WHOLE = 255

/** Above what an honest member sends in one instance, even if all 255 leaders are tried. */
export const MAX_NUMBER = 2 ** 18

/** Room for all in a frame but its payloads. The most is a bitmap of MAX_NUMBER bits. */
const OVERHEAD = 40 * 1024

/** The log's own values need this much, however small the app's are. Each instance has its own limit too. */
const LEAST_PAYLOAD = 256 * 1024

/** Room in a numbered frame for all but the bytes fields of its message: the ID, tags and numbers. */
const PADDING = 512

/** An envelope has six. */
const ENVELOPE_FIELDS = 16

/** Of the fields of an Envelope: eight times the number, and 2 more if it has a length. */
const TAGS = { instance: 10, p: 16, theta: 24, number: 32, resent: 40, body: 50 }

const ASCII = /^[ -~]*$/
const encoder = new TextEncoder()

/** The committee members from `first` to `first + n − 1`. */
export interface Span {
  readonly first: number
  readonly n: number
}

/** Where messages go: one sub-protocol under one tuple, to some members other than the sender. */
export interface Route {
  readonly protocol: SubProtocol
  readonly p: number
  readonly theta: number
  readonly to: Span
}

export interface Outgoing extends Route {
  readonly number: number
  readonly body: Uint8Array
}

export interface Frame {
  readonly protocol: SubProtocol
  readonly id: string
  readonly p: number
  readonly theta: number
  readonly number: number
  readonly resent: boolean
  readonly message: unknown
  /** The frame as it came. `message` holds views of it. */
  readonly bytes: Uint8Array
}

export function maxFrameSize(protocol: SubProtocol, maxValueSize: number): number {
  return OVERHEAD + protocol.room + protocol.payloads * Math.max(maxValueSize, LEAST_PAYLOAD)
}

/** An unnumbered message about a whole instance, for one member. */
export function note<Message>(protocol: SubProtocol<Message>, member: number, message: Message): Outgoing {
  const body = protocol.codec.encode(message)
  return { protocol, p: 1, theta: WHOLE, to: { first: member, n: 1 }, number: 0, body }
}

/**
 * The bytes that go before `outgoing.body` to make a frame: an Envelope up to its body, which is not copied.
 * It is written here because protons' writer costs several times as much, for every frame.
 */
export function frameHead(id: string, { p, theta, number, body }: Outgoing, resent: boolean): Uint8Array {
  const head: number[] = []
  const field = (tag: number, value: number): void => {
    head.push(tag)
    let rest = value
    for (; rest > 127; rest >>>= 7) head.push((rest & 127) | 128)
    head.push(rest)
  }
  const name = ASCII.test(id) ? undefined : encoder.encode(id)
  const length = (name ?? id).length
  if (length > 0) field(TAGS.instance, length)
  for (let at = 0; at < length; at++) head.push(name === undefined ? id.charCodeAt(at) : name[at])
  if (p !== 0) field(TAGS.p, p)
  if (theta !== 0) field(TAGS.theta, theta)
  if (number !== 0) field(TAGS.number, number)
  if (resent) field(TAGS.resent, 1)
  field(TAGS.body, body.length)
  return new Uint8Array(head)
}

/** The frame's length, as it goes on a stream, and then its head. */
export function streamHead(id: string, outgoing: Outgoing, resent: boolean): Uint8Array {
  const head = frameHead(id, outgoing, resent)
  const length = head.length + outgoing.body.length
  const bytes = new Uint8Array(encodingLength(length) + head.length)
  encodeUint8Array(length, bytes)
  bytes.set(head, bytes.length - head.length)
  return bytes
}

/** Never throws, allocates nothing by a length that the bytes claim, and reads a bounded number of fields. */
export function readFrame(protocol: SubProtocol, bytes: Uint8Array, maxValueSize: number): Frame | FaultKind {
  return read(protocol, bytes, maxValueSize, bounded)
}

/** For a frame in this member's journal, which an earlier release may have taken with any number of fields. */
export function readStoredFrame(
  protocol: SubProtocol,
  bytes: Uint8Array,
  maxValueSize: number,
): Frame | FaultKind {
  return read(protocol, bytes, maxValueSize, reader)
}

function bounded(bytes: Uint8Array, maxFields: number): Reader {
  return new BoundedReader(bytes, maxFields)
}

function read(
  protocol: SubProtocol,
  bytes: Uint8Array,
  maxValueSize: number,
  open: typeof bounded,
): Frame | FaultKind {
  if (bytes.length > maxFrameSize(protocol, maxValueSize)) return 'oversized'
  try {
    const {
      instance: id,
      p,
      theta,
      number,
      resent,
      body,
    } = Envelope.codec().decode(open(bytes, ENVELOPE_FIELDS))
    if (protocol.numbered ? number < 1 || number > MAX_NUMBER : number !== 0) return 'malformed'
    const message = protocol.codec.codec().decode(open(body, protocol.maxFields))
    // Unknown fields could otherwise pad a vote to the size of a value, in memory and on disk.
    const room = protocol.numbered ? PADDING : OVERHEAD
    if (bytes.length > room && bytes.length > room + bytesIn(message)) return 'oversized'
    return { protocol, id, p, theta, number, resent, message, bytes }
  } catch (error) {
    return error instanceof TooLongError ? 'oversized' : 'malformed'
  }
}

function bytesIn(field: unknown): number {
  if (field instanceof Uint8Array) return field.length
  if (typeof field !== 'object' || field === null) return 0
  return Object.values(field).reduce((sum: number, inner) => sum + bytesIn(inner), 0)
}
