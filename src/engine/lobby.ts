/**
 * Frames for instances that this member has not opened, or may not speak in yet. It opens one only when t + 1 members have
 * sent for it, so faulty members alone can fill nothing but their own places here.
 */
import { type Frame, readFrame } from '../../protocols/core/frame.ts'
import type { SubProtocol } from '../../protocols/core/sub-protocol.ts'
import type { InstanceEvent } from '../../protocols/instance.ts'
import { FRAME_COST } from '../limits.ts'

type FrameEvent = Extract<InstanceEvent, { type: 'frame' }>

/** What one member has sent for one instance. */
interface Seat {
  readonly frames: { protocol: SubProtocol; bytes: Uint8Array }[]
  cost: number
}

export class Lobby {
  /** By member: its seats by instance, the oldest first, and their cost in all. */
  private readonly members: { seats: Map<string, Seat>; cost: number }[]
  /** By instance: how many members have a seat. */
  private readonly senders = new Map<string, number>()

  constructor(
    n: number,
    private readonly budget: number,
    private readonly maxValueSize: number,
    /** Frames of `member` were dropped to keep it within the budget. */
    private readonly onDrop: (member: number) => void,
  ) {
    this.members = Array.from({ length: n }, () => ({ seats: new Map(), cost: 0 }))
  }

  /** How many members have sent for the instance. */
  sendersOf(id: string): number {
    return this.senders.get(id) ?? 0
  }

  hasSent(member: number, id: string): boolean {
    return this.members[member].seats.has(id)
  }

  /** The instances for which numbered frames of `member` wait. */
  wordsOf(member: number): string[] {
    const seats = [...this.members[member].seats]
    return seats
      .filter(([, { frames }]) => frames.some(({ protocol }) => protocol.numbered))
      .map(([id]) => id)
  }

  /** Without a frame, only notes that `from` has the instance open. */
  add(from: number, id: string, frame?: Frame): void {
    const member = this.members[from]
    let seat = member.seats.get(id)
    let cost = 0
    if (seat === undefined) {
      seat = { frames: [], cost: 0 }
      member.seats.set(id, seat)
      this.senders.set(id, this.sendersOf(id) + 1)
      cost += FRAME_COST + 2 * id.length
    }
    if (frame !== undefined) {
      // A view would keep alive all of the chunk that it came in.
      const whole = frame.bytes.length === frame.bytes.buffer.byteLength
      seat.frames.push({ protocol: frame.protocol, bytes: whole ? frame.bytes : new Uint8Array(frame.bytes) })
      cost += FRAME_COST + frame.bytes.length
    }
    seat.cost += cost
    member.cost += cost

    if (member.cost <= this.budget) return
    for (const oldest of member.seats.keys()) {
      if (member.cost > this.budget) this.vacate(from, oldest)
      else break
    }
    this.onDrop(from)
  }

  /** Removes all that has come for the instance. */
  take(id: string): FrameEvent[] {
    if (!this.senders.has(id)) return []
    return this.members.flatMap((_, from) =>
      this.vacate(from, id).map(({ protocol, bytes }): FrameEvent => {
        // It was read once already, when it came.
        return { type: 'frame', from, frame: readFrame(protocol, bytes, this.maxValueSize) as Frame }
      }),
    )
  }

  private vacate(from: number, id: string): Seat['frames'] {
    const member = this.members[from]
    const seat = member.seats.get(id)
    if (seat === undefined) return []
    member.seats.delete(id)
    member.cost -= seat.cost
    if (this.sendersOf(id) === 1) this.senders.delete(id)
    else this.senders.set(id, this.sendersOf(id) - 1)
    return seat.frames
  }
}
