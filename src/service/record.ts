/** A step's events as bytes, and an instance made again from such records. */
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { readFrame } from '../../protocols/core/frame.ts'
import type { Member } from '../../protocols/core/scope.ts'
import { type Plain, plainCodec } from '../../protocols/core/sub-protocol.ts'
import { Instance, type InstanceEvent } from '../../protocols/instance.ts'
import { StepRecord } from './record.pb.ts'

const codec = plainCodec<StepRecord>(StepRecord)

export function encodeRecord(record: readonly InstanceEvent[]): Uint8Array {
  return codec.encode({ events: record.flatMap(encodeEvent) })
}

/**
 * The instance as it was after these records, with the same messages in `sent`. Whether they left
 * is unknown, so they may go out only as resends. Throws if a record is not one of this member's.
 */
export function replay(member: Member, id: string, records: Iterable<Uint8Array>): Instance {
  const instance = new Instance(member, id)
  for (const record of records) {
    const events = codec.decode(record).events.map((event) => decodeEvent(member, event))
    if (instance.step(events).record.length !== events.length) {
      throw new Error('an event is refused on replay')
    }
  }
  return instance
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
