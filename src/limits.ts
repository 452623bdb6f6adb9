/** Every bound on what a peer can make a member hold or do. docs/spec/limits.md explains each. */
import { maxFrameSize } from '../protocols/core/frame.ts'
import type { SubProtocol } from '../protocols/core/sub-protocol.ts'

const MiB = 2 ** 20

/** How many instances may be open before a proposal for another is refused. Twice as many are joined. */
export const DEFAULT_MAX_OPEN_INSTANCES = 1024

/** Streams to one peer that each serve one tuple, in all and in one sub-protocol. Further tuples share one. */
export const MAX_TUPLE_STREAMS = 64
export const MAX_LEASES = 8

/** How often each peer is probed. */
export const TICK_MS = 3000

/** Ticks after which a peer that does not answer, or does not read a stream, counts as out of reach. */
export const SILENT_TICKS = 5

/** Ticks after which a stream that no tuple has and nothing has used is closed, unless it is its sub-protocol's last. */
export const UNUSED_TICKS = 10

/** All streams to one peer, with those it has not let close, and as many from it. yamux allows 1,000. */
export const MAX_STREAMS = 512

/** Connections with one peer that the host does not use. Two ends that dial at once make two, and a dead one may linger beside each. */
export const MAX_CONNECTIONS = 4

/** Circuits that a relay holds from one member to another. A dead one may linger beside the one in use. */
export const CIRCUITS_PER_PAIR = 2

/** Circuits a second that one member may ask a relay for. At once it may ask for two more for each member. */
export const CIRCUIT_RATE = 16

/** Circuits that one relay has brought, and whose handshake is not over. */
export const MAX_RELAYED_HANDSHAKES = 3

/** Bytes that a relay holds for one member that reads slowly, over all circuits. */
export const MAX_RELAY_BACKLOG = 32 * MiB

/** How long the making of one circuit may take. */
export const RELAY_DIAL_MS = 10_000

/** The most bytes on their way to one peer, and as many again of bulk. The rest waits its turn. */
export const SEND_WINDOW = 4 * MiB

/** Bytes that a member's TCP socket takes before its streams must wait. */
export const SOCKET_BUFFER = MiB / 2

/** Bytes a second that one peer may have resent, fetched or hashed, and the least that a request costs. */
export const ANSWER_RATE = 32 * MiB
export const REQUEST_COST = 8 * 1024

/** Reads of the store a second for one peer's frames of instances that are not open, and twice as many at once. */
export const LOOKUP_RATE = 8192

/** The instances that halted last, whose late frames need no such read. */
export const HALTS_REMEMBERED = 1024

/** Faults of one peer, a second and at once, past which its streams are reset. */
export const FAULT_RATE = 100
export const FAULT_BURST = 1000

/** What a held frame is charged beyond its bytes, for the objects around it. */
export const FRAME_COST = 512

/** The bounds, in bytes per peer, that grow with the committee's `maxValueSize`. */
export interface Budgets {
  /** Frames that have begun to arrive. Each of an honest sender's two queues keeps within half of this. */
  readonly arriving: number
  /** Frames for instances that are not open. */
  readonly lobby: number
  /** Frames queued for a slow peer, past which it gets no more that an open instance does not hold anyway. */
  readonly backlog: number
}

export function budgets(protocols: readonly SubProtocol[], maxValueSize: number): Budgets {
  const frame = Math.max(...protocols.map((protocol) => maxFrameSize(protocol, maxValueSize)))
  return { arriving: 2 * (SEND_WINDOW + frame), lobby: 4 * MiB + 2 * frame, backlog: 8 * MiB + 2 * frame }
}
