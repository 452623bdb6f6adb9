/** A step's events as bytes, and an instance made again from such records. docs/spec/storage.md has the formats. */
import { crc32 } from '#crc32'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { type Outgoing, readStoredFrame } from '../../protocols/core/frame.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { SubProtocol } from '../../protocols/core/sub-protocol.ts'
import { Instance, type InstanceEvent, type Step } from '../../protocols/instance.ts'
import * as Format1 from './format-1.pb.ts'

/** The first byte of a record. One of format 1 is a protobuf message, which cannot begin with this. */
const FORMAT = 2

/** An event's kind is its place in this list: a frame's is named by its sub-protocol. Only add to the end. */
const KINDS = [
  ...['proposal', 'false', 'true', 'nudge', 'pass', 'upgrade', 'abba', 'abbba', 'coin', 'election', 'fetch'],
  ...['halting', 'hash-dispersal', 'hash-retrieval', 'leaf', 'rba', 'recursive', 'relaxed-dispersal'],
  ...['relaxed-retrieval', 'repair', 'shmdm', 'ua'],
]
const KIND_BYTES = new Map(KINDS.map((kind, byte) => [kind, byte]))

/** The format and the number of events; then for each its kind, its sender and a length or a check's number. */
const HEAD_SIZE = 5
const ROW_SIZE = 6
const SAID_SIZE = 4

/** Of each message. Enough to tell two apart, without a pass over megabytes. */
const CHECKED_BYTES = 256

type Codec = SubProtocol['codec']

/** By sub-protocol, where a frame of format 1 must be read as it was then. */
const FORMAT_1_CODECS: Record<string, Codec | undefined> = {
  election: Format1.ElectionMessage,
  fetch: Format1.FetchMessage,
  halting: Format1.HaltingMessage,
  'hash-dispersal': Format1.DispersalMessage,
  'hash-retrieval': Format1.Share,
}

interface Decoded {
  readonly events: InstanceEvent[]
  readonly said: number
}

/** The record in parts, of which the frames and the proposal are not copied. */
export function encodeRecord({ record, sends }: Step): Uint8Array[] {
  const table = new Uint8Array(HEAD_SIZE + ROW_SIZE * record.length)
  const parts: Uint8Array[] = [table]
  table[0] = FORMAT
  writeNumber(table, 1, record.length)
  let at = HEAD_SIZE
  for (const event of record) {
    const bytes = event.type === 'frame' ? event.frame.bytes : event.type === 'proposal' && event.value
    table[at] = KIND_BYTES.get(kindOf(event)) as number
    if (event.type === 'frame') table[at + 1] = event.from
    if (event.type === 'verdict') writeNumber(table, at + 2, event.check)
    if (bytes) {
      writeNumber(table, at + 2, bytes.length)
      parts.push(bytes)
    }
    at += ROW_SIZE
  }
  parts.push(writeNumber(new Uint8Array(SAID_SIZE), 0, checksum(sends)))
  return parts
}

/**
 * The instance as it was after these records, with the same messages in `sent`. Whether they left
 * is unknown, so they may go out only as resends. Throws if this code would not have made the records.
 */
export function replay(member: Member, id: string, records: readonly Uint8Array[]): Instance {
  const instance = new Instance(member, id, records.length === 0 || records[0][0] === FORMAT ? FORMAT : 1)
  for (const record of records) {
    const { events, said } = (record[0] === FORMAT ? decode : decodeFormat1)(member, record)
    const step = instance.step(events)
    if (step.record.length !== events.length) throw new Error('it refuses an event')
    if (checksum(step.sends) !== said) throw new Error('it says something else than was said')
  }
  instance.replayed()
  return instance
}

/** This member's proposal, if the record has it. */
export function proposalIn(record: Uint8Array): Uint8Array | undefined {
  if (record[0] !== FORMAT)
    return Format1.StepRecord.decode(record).events.find((one) => one.proposal)?.proposal
  for (const { kind, bytes } of rowsOf(record)) if (kind === 'proposal') return bytes
}

/** Lets a release whose rules fire in another order notice, before it contradicts an earlier one. */
function checksum(sends: readonly Outgoing[]): number {
  let sum = 0
  for (const { number, protocol, p, theta, to, body } of sends) {
    if (!protocol.numbered) continue
    sum = crc32(`${number} ${protocol.name} ${p} ${theta} ${to.first} ${to.n} ${body.length} `, sum)
    sum = crc32(body.length > CHECKED_BYTES ? body.subarray(0, CHECKED_BYTES) : body, sum)
  }
  return sum
}

function kindOf(event: InstanceEvent): string {
  if (event.type === 'frame') return event.frame.protocol.name
  return event.type === 'verdict' ? `${event.valid}` : event.type
}

function writeNumber(bytes: Uint8Array, at: number, number: number): Uint8Array {
  for (let byte = 0; byte < 4; byte++) bytes[at + byte] = number >>> (8 * byte)
  return bytes
}

function* rowsOf(
  record: Uint8Array,
): Generator<{ kind: string; from: number; number: number; bytes: Uint8Array }> {
  const view = new DataView(record.buffer, record.byteOffset, record.length)
  const tableEnd = HEAD_SIZE + ROW_SIZE * view.getUint32(1, true)
  for (let at = HEAD_SIZE, end = tableEnd; at < tableEnd; at += ROW_SIZE) {
    const [kind, number, start] = [KINDS[record[at]], view.getUint32(at + 2, true), end]
    if (kind !== 'false' && kind !== 'true') end += number
    yield { kind, from: record[at + 1], number, bytes: record.subarray(start, end) }
  }
}

function decode(member: Member, record: Uint8Array): Decoded {
  const events = Array.from(rowsOf(record), ({ kind, from, number, bytes }): InstanceEvent => {
    if (kind === 'nudge' || kind === 'pass' || kind === 'upgrade') return { type: kind }
    if (kind === 'false' || kind === 'true') return { type: 'verdict', check: number, valid: kind === 'true' }
    return kind === 'proposal' ? { type: kind, value: bytes } : frameEvent(member, from, kind, bytes)
  })
  const end = new DataView(record.buffer, record.byteOffset + record.length - SAID_SIZE)
  return { events, said: end.getUint32(0, true) }
}

function decodeFormat1(member: Member, record: Uint8Array): Decoded {
  const { events, said } = Format1.StepRecord.decode(record)
  const eventOf = ({ proposal, received, verdict }: Format1.StepRecord.Event): InstanceEvent => {
    if (proposal !== undefined) return { type: 'proposal', value: proposal }
    if (verdict !== undefined) return { type: 'verdict', ...verdict }
    if (received === undefined) throw new Error('an event cannot be read')
    return frameEvent(
      member,
      received.from,
      received.protocol,
      received.frame,
      FORMAT_1_CODECS[received.protocol],
    )
  }
  return { events: events.map(eventOf), said }
}

function frameEvent(
  member: Member,
  from: number,
  name: string,
  bytes: Uint8Array,
  codec?: Codec,
): InstanceEvent {
  const protocol = CATALOGUE[member.protocol].subProtocols.find((one) => one.name === name)
  const frame =
    protocol && readStoredFrame(codec ? { ...protocol, codec } : protocol, bytes, member.maxValueSize)
  if (protocol === undefined || typeof frame !== 'object') throw new Error('an event cannot be read')
  return { type: 'frame', from, frame: { ...frame, protocol } }
}
