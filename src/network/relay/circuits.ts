/** This member at one end of a circuit: dials through other members, and takes the circuits that they bring. */
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import {
  type Connection,
  type PeerId,
  type PeerStore,
  type Stream,
  type StreamHandler,
  start,
  stop,
  type Transport,
  TypedEventEmitter,
} from '@libp2p/interface'
import type { RandomWalk, TransportManager } from '@libp2p/interface-internal'
import { multiaddr } from '@multiformats/multiaddr'
import { MAX_RELAYED_HANDSHAKES, RELAY_DIAL_MS } from '../../limits.ts'
import type { Admission } from '../admission.ts'
import { isUsable } from '../connections.ts'
import type { Relays } from '../paths.ts'
import {
  boundReading,
  carriesCircuits,
  connectionsFor,
  HOP_PROTOCOL,
  type MemberRelayComponents,
  partOf,
  registrarFor,
} from './library.ts'

/** How many relays one dial asks. The next dial goes on with others. */
const RELAYS_PER_DIAL = 3

/** The relay's message, and the peer's side of Noise or TLS. */
const MAX_HANDSHAKE_SIZE = 16 * 1024

export class Circuits implements Relays {
  private readonly transport: Transport
  private take: StreamHandler | undefined
  /** For each peer, the relays that have had their turn, the longest ago first. */
  private readonly turns = new Map<string, Set<string>>()
  /** The relay of each circuit that has come in, and whose handshake is not over. */
  private readonly arriving = new Map<Stream, string>()
  private readonly dialling = new Map<string, Promise<Connection>>()

  constructor(
    private readonly components: MemberRelayComponents,
    private readonly admission: Admission,
  ) {
    const { peerId, addressManager, upgrader, logger, connectionManager } = components
    this.transport = circuitRelayTransport()({
      ...{ peerId, addressManager, upgrader, logger },
      registrar: registrarFor((handler) => {
        this.take = handler
      }),
      connectionManager: connectionsFor(HOP_PROTOCOL, connectionManager),
      // The handshake inside the circuit then shows whether the relay has named the right peer.
      connectionGater: { denyInboundRelayedConnection: (relay, peer) => !this.expect(peer, relay) },
      events: new TypedEventEmitter(),
      peerStore: partOf<PeerStore>({ all: async () => [] }),
      transportManager: partOf<TransportManager>({ listen: async () => {} }),
      randomWalk: partOf<RandomWalk>({}),
    })
  }

  start(): Promise<void> {
    return start(this.transport)
  }

  stop(): Promise<void> {
    return stop(this.transport)
  }

  async accept(stream: Stream, connection: Connection): Promise<void> {
    const relay = connection.remotePeer.toString()
    if (!this.admission.members.has(relay) || !carriesCircuits(connection)) {
      throw new Error('this node takes circuits from members only')
    }
    // The host allows few handshakes at once, and one relay must not take them all.
    if ([...this.arriving.values()].filter((other) => other === relay).length >= MAX_RELAYED_HANDSHAKES) {
      throw new Error('too many circuits at once')
    }
    const lift = boundReading(stream, MAX_HANDSHAKE_SIZE)
    this.arriving.set(stream, relay)
    try {
      await this.take?.(stream, connection)
    } finally {
      this.arriving.delete(stream)
    }
    lift()
    // The library only closes its half of one that it has refused.
    if (stream.writeStatus !== 'writable') stream.abort(new Error('the circuit was refused'))
  }

  dial(peer: PeerId): Promise<Connection> {
    const id = peer.toString()
    const dialling = this.dialling.get(id) ?? this.askInTurn(peer).finally(() => this.dialling.delete(id))
    this.dialling.set(id, dialling)
    return dialling
  }

  private async askInTurn(peer: PeerId): Promise<Connection> {
    if (await this.components.connectionGater.denyDialPeer?.(peer))
      throw new Error('the host forbids the dial')
    for (const relay of this.relaysFor(peer).slice(0, RELAYS_PER_DIAL)) {
      this.noteTurn(peer, relay.remotePeer)
      const connection = await this.ask(relay, peer).catch(() => undefined)
      if (connection !== undefined && isUsable(connection)) return connection
      connection?.abort(new Error('the relay limits the connection'))
    }
    throw new Error('no member relays to the peer')
  }

  private ask(relay: Connection, peer: PeerId): Promise<Connection> {
    const address = multiaddr(`${relay.remoteAddr}/p2p-circuit/p2p/${peer}`)
    const { upgrader } = this.components
    return this.transport.dial(address, { upgrader, signal: AbortSignal.timeout(RELAY_DIAL_MS) })
  }

  /**
   * The members on a direct connection, the one whose turn was longest ago first. So whatever has ended a
   * circuit, the next goes through another. Those that have had no turn come in random order, to share the load.
   */
  private relaysFor(peer: PeerId): Connection[] {
    const { members } = this.admission
    const direct = new Map<string, Connection>()
    for (const connection of this.components.connectionManager.getConnections()) {
      const relay = connection.remotePeer.toString()
      if (members.has(relay) && carriesCircuits(connection)) direct.set(relay, connection)
    }
    direct.delete(peer.toString())
    const turns = [...(this.turns.get(peer.toString()) ?? [])]
    return [...direct]
      .map(([relay, connection]) => ({ connection, rank: turns.indexOf(relay) + Math.random() }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ connection }) => connection)
  }

  /** Says whether `peer` may come through `relay`, and counts that as the relay's turn. */
  private expect(peer: PeerId, relay: PeerId): boolean {
    const admitted = this.admission.members.has(peer.toString())
    if (admitted) this.noteTurn(peer, relay)
    return admitted
  }

  private noteTurn(peer: PeerId, relay: PeerId): void {
    const turns = this.turns.get(peer.toString()) ?? new Set()
    turns.delete(relay.toString())
    this.turns.set(peer.toString(), turns.add(relay.toString()))
  }
}
