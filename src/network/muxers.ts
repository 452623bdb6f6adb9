/**
 * What the service may ask of each muxer. The limits that count are the peer's, which cannot be seen
 * from here, so these assume its default options and leave about half of each allowance to the host.
 */
import type { Connection } from '@libp2p/interface'
import type { SubProtocol } from '../../protocols/core/sub-protocol.ts'
import { MAX_STREAMS } from '../limits.ts'
import { LINK } from './discovery.ts'

export interface Muxer {
  /** Streams that the service may have opened on a connection, with those that the peer has not let close. */
  readonly maxStreams: number
  /** How many may be opening at once, and for how long each still counts after the peer has answered. */
  readonly maxOpening: number
  readonly restMs: number
  /** Whether a stream may be reset while bytes are on their way. */
  readonly bearsResets: boolean
  /** Whether it holds the sender back until a stream has a reader. If not, libp2p resets the stream after 4 MiB. */
  readonly awaitsReader: boolean
  /** Whether the tuples of this sub-protocol may have streams to themselves. */
  leases(protocol: SubProtocol): boolean
}

/** It allows 1,000 streams each way, at any rate. */
const YAMUX: Muxer = {
  maxStreams: MAX_STREAMS,
  maxOpening: MAX_STREAMS,
  restMs: 0,
  bearsResets: true,
  awaitsReader: true,
  leases: () => true,
}

/**
 * It gives up the whole connection at the sixth new stream in a second, and at the sixth message in a second
 * for a stream that it has forgotten. A rest that begins with the peer's answer keeps two streams a second
 * apart at the peer, however the line bunches them.
 */
const MPLEX: Muxer = {
  maxStreams: 128,
  maxOpening: 2,
  restMs: 1020,
  bearsResets: false,
  awaitsReader: false,
  leases: () => false,
}

/**
 * It allows 256 streams, and a further one waits without limit. Its streams overtake each other, so large
 * frames on many of them would all be unfinished at once, which the receiver does not allow.
 */
const QUIC: Muxer = {
  maxStreams: 128,
  maxOpening: 128,
  restMs: 0,
  bearsResets: true,
  awaitsReader: false,
  leases: ({ payloads }) => payloads === 0,
}

/** Any other is taken for a transport with streams of its own, like QUIC. */
export function muxerOf({ multiplexer }: Connection): Muxer {
  if (multiplexer?.startsWith('/yamux/')) return YAMUX
  return multiplexer?.startsWith('/mplex/') ? MPLEX : QUIC
}

/**
 * Whether the receiver writes a byte once it reads a stream, for which the opener waits. Not in `link`,
 * whose frames are small, and where a byte would be taken for the answer to a probe.
 */
export function announcesReader(connection: Connection, protocol: SubProtocol): boolean {
  return !muxerOf(connection).awaitsReader && protocol !== LINK
}
