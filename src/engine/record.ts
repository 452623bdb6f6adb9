/** A step's events as bytes, and an instance made again from such records. */
import { crc32 } from '#crc32'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { type Outgoing, readFrame } from '../../protocols/core/frame.ts'
import type { Member } from '../../protocols/core/scope.ts'
import { type Plain, plainCodec } from '../../protocols/core/sub-protocol.ts'
import { Instance, type InstanceEvent, type Step } from '../../protocols/instance.ts'
import { StepRecord } from './record.pb.ts'

const codec = plainCodec<StepRecord>(StepRecord)

/** Of each message. Enough to tell two apart, without a pass over megabytes. */
const CHECKED_BYTES = 256

export function encodeRecord({ record, sends }: Step): Uint8Array {
  return codec.encode({ events: record.flatMap(encodeEvent), said: checksum(sends) })
}

/**
 * The instance as it was after these records, with the same messages in `sent`. Whether they left
 * is unknown, so they may go out only as resends. Throws if this code would not have made the records.
 */
export function replay(member: Member, id: string, records: Iterable<Uint8Array>): Instance {
  const instance = new Instance(member, id)
  for (const record of records) {
    const { events, said } = codec.decode(record)
    const step = instance.step(events.map((event) => decodeEvent(member, event)))
    if (step.record.length !== events.length) throw new Error('it refuses an event')
    if (checksum(step.sends) !== said) throw new Error('it says something else than was said')
  }
  return instance
}

/** Lets a release whose rules fire in another order notice, before it contradicts an earlier one. */
function checksum(sends: readonly Outgoing[]): number {
  let sum = 0
  for (const { number, protocol, p, theta, to, body } of sends) {
    if (!protocol.numbered) continue
    sum = crc32(`${number} ${protocol.name} ${p} ${theta} ${to.first} ${to.n} ${body.length} `, sum)
    sum = crc32(body.subarray(0, CHECKED_BYTES), sum)
  }
  return sum
}

function encodeEvent(event: InstanceEvent): Plain<StepRecord.Event>[] {
  switch (event.type) {
    case 'proposal':
      return [{ proposal: event.value }]
    case 'frame':
      return [
        { received: { from: event.from, protocol: event.frame.protocol.name, frame: event.frame.bytes } },
      ]
    case 'verdict':
      return [{ verdict: { check: event.check, valid: event.valid } }]
    case 'nudge':
      return []
  }
}

function decodeEvent(
  member: Member,
  { proposal, received, verdict }: Plain<StepRecord.Event>,
): InstanceEvent {
  if (proposal !== undefined) return { type: 'proposal', value: proposal }
  if (verdict !== undefined) return { type: 'verdict', ...verdict }
  const protocol = CATALOGUE[member.protocol].subProtocols.find(({ name }) => name === received?.protocol)
  const frame = received && protocol && readFrame(protocol, received.frame, member.maxValueSize)
  if (received === undefined || typeof frame !== 'object') throw new Error('an event cannot be read')
  return { type: 'frame', from: received.from, frame }
}
