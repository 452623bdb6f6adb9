/**
 * What @libp2p/circuit-relay-v2 is shown of the node. Left to itself it would search the host's peers for relays,
 * tag and redial them, and change the node's addresses. It gets nothing to do that with. Its streams go under
 * IDs of their own, so that the host's own circuit relay, with its other limits and clients, works beside it.
 */
import type {
  ComponentLogger,
  Connection,
  ConnectionGater,
  NewStreamOptions,
  PeerId,
  PeerStore,
  PrivateKey,
  Stream,
  StreamHandler,
  StreamMessageEvent,
  Upgrader,
} from '@libp2p/interface'
import type { AddressManager, ConnectionManager, Registrar } from '@libp2p/interface-internal'
import { isDirect, isUsable } from '../connections.ts'
import { muxerOf } from '../muxers.ts'
import { openStream } from '../stream-gate.ts'

/** Asks a relay for a circuit. */
export const HOP_PROTOCOL = '/ocior/relay-hop/1.0.0'
/** Hands a circuit to its destination. */
export const STOP_PROTOCOL = '/ocior/relay-stop/1.0.0'

/** What `memberRelay` takes from its libp2p node. */
export interface MemberRelayComponents {
  peerId: PeerId
  privateKey: PrivateKey
  peerStore: PeerStore
  addressManager: AddressManager
  registrar: Registrar
  connectionManager: ConnectionManager
  connectionGater: ConnectionGater
  upgrader: Upgrader
  logger: ComponentLogger
}

/** For an object of which the library is known to use only these members. */
export function partOf<T>(members: Partial<T>): T {
  return members as T
}

/** Keeps the library's handler from the node, and gives it to `take`. It is told of no peer's protocols. */
export function registrarFor(take: (handler: StreamHandler) => void): Registrar {
  return partOf<Registrar>({
    handle: async (_, handler) => take(handler),
    unhandle: async () => {},
    register: async () => '',
    unregister: () => {},
  })
}

/** A circuit has one hop. The library ends it with a reset, for which mplex would close the host's connection. */
export function carriesCircuits(connection: Connection): boolean {
  return isUsable(connection) && isDirect(connection) && muxerOf(connection).bearsResets
}

/**
 * The library takes the oldest connection to a peer, which may be dead, and dials if there is none. It is shown
 * the newest that carries circuits, and cannot dial.
 */
export function connectionsFor(
  protocol: string,
  host: ConnectionManager,
  opened: (stream: Stream, peer: PeerId) => void = () => {},
): ConnectionManager {
  return partOf<ConnectionManager>({
    openConnection: () => Promise.reject(new Error('there is no direct connection to the relay')),
    getConnections: (peer) => {
      const connection = peer && host.getConnections(peer).findLast(carriesCircuits)
      if (connection === undefined) return []
      const { id, remotePeer } = connection
      const newStream = async (_: unknown, options?: NewStreamOptions) => {
        const stream = await openStream(connection, protocol, { signal: options?.signal })
        opened(stream, remotePeer)
        return stream
      }
      return [partOf<Connection>({ id, remotePeer, newStream })]
    },
  })
}

/** The library reads a message of up to 4 MiB. This ends a stream past `most` bytes, until the result is called. */
export function boundReading(stream: Stream, most: number): () => void {
  const dispatch = stream.dispatchEvent.bind(stream)
  let left = most
  // A listener would take away what arrives before the library has added its own.
  stream.dispatchEvent = (event) => {
    if (event.type === 'message') left -= (event as StreamMessageEvent).data.byteLength
    if (left >= 0 || event.type !== 'message') return dispatch(event)
    stream.abort(new Error('the message is too large'))
    return false
  }
  return () => {
    stream.dispatchEvent = dispatch
  }
}
