/**
 * This member as a relay: joins a stream from one member to a stream to another. It sees only what the two have
 * encrypted for each other. A member's direct connection is its reservation, so nobody is granted one on request.
 */
import { circuitRelayServer, type RelayReservation } from '@libp2p/circuit-relay-v2'
import { type Connection, type PeerId, type Stream, type StreamHandler, start } from '@libp2p/interface'
import { CIRCUIT_RATE, CIRCUITS_PER_PAIR, MAX_RELAY_BACKLOG, RELAY_DIAL_MS } from '../../limits.ts'
import type { Admission } from '../admission.ts'
import { Allowance } from '../allowance.ts'
import {
  boundReading,
  carriesCircuits,
  connectionsFor,
  type MemberRelayComponents,
  registrarFor,
  STOP_PROTOCOL,
} from './library.ts'

/** A request or its answer holds a peer ID and little else. */
const MAX_MESSAGE_SIZE = 1024

interface End {
  readonly peer: string
  readonly stream: Stream
}

export class Forwarder {
  /** The source and, once the request has named it, the destination of each circuit. The oldest first. */
  private readonly circuits = new Set<End[]>()
  private readonly allowances = new Map<string, Allowance>()

  constructor(
    private readonly components: MemberRelayComponents,
    private readonly admission: Admission,
  ) {}

  /** The members that have asked for a circuit, or are at the far end of one. */
  get served(): Set<string> {
    return new Set([...this.allowances.keys(), ...[...this.circuits].flat().map(({ peer }) => peer)])
  }

  async accept(stream: Stream, connection: Connection): Promise<void> {
    const peer = connection.remotePeer.toString()
    const { members } = this.admission
    if (!members.has(peer) || !carriesCircuits(connection))
      throw new Error('this node relays for members only')
    this.charge(peer, members.size)

    const circuit: End[] = []
    const bounds: (() => void)[] = []
    const join = (end: End): void => {
      circuit.push(end)
      bounds.push(boundReading(end.stream, MAX_MESSAGE_SIZE))
      this.boundBacklog(end)
      // Once one end is gone, the other learns it at once, and not by silence.
      const finish = () => this.close(circuit, 'the circuit has ended')
      end.stream.addEventListener('close', finish)
      if (!this.circuits.has(circuit) || end.stream.status !== 'open') finish()
    }
    this.circuits.add(circuit)
    join({ peer, stream })
    const serve = await this.server(connection.remotePeer, members, (onward, destination) => {
      join({ peer: destination.toString(), stream: onward })
      this.boundPair(circuit)
    })
    await serve(stream, connection)
    for (const lift of bounds) lift()
    // The library leaves a request open that it has refused.
    if (circuit[1]?.stream.writeStatus !== 'writable') this.close(circuit, 'no circuit was made')
  }

  /** Ends the circuits from and to `peer`, or all. */
  drop(peer?: string): void {
    if (peer !== undefined) this.allowances.delete(peer)
    for (const circuit of this.circuits) {
      if (peer === undefined || circuit.some((end) => end.peer === peer))
        this.close(circuit, 'this node no longer relays for the peer')
    }
  }

  private charge(peer: string, members: number): void {
    const allowance = this.allowances.get(peer) ?? new Allowance(CIRCUIT_RATE, CIRCUIT_RATE + 2 * members)
    this.allowances.set(peer, allowance)
    if (!allowance.available) throw new Error('too many requests for circuits')
    allowance.spend(1)
  }

  /** A server to itself for each request, which is how the onward stream is known to belong to it. */
  private async server(
    source: PeerId,
    members: ReadonlyMap<string, unknown>,
    opened: (stream: Stream, destination: PeerId) => void,
  ): Promise<StreamHandler> {
    const { peerId, privateKey, peerStore, addressManager, logger, connectionManager } = this.components
    const handler = Promise.withResolvers<StreamHandler>()
    const server = circuitRelayServer({ hopTimeout: RELAY_DIAL_MS })({
      ...{ peerId, privateKey, peerStore, addressManager, logger },
      registrar: registrarFor(handler.resolve),
      connectionManager: connectionsFor(STOP_PROTOCOL, connectionManager, opened),
      connectionGater: { denyInboundRelayReservation: () => true },
    })
    const signal = Object.assign(new AbortController().signal, { reset() {}, clear() {} })
    for (const connection of connectionManager.getConnections()) {
      const { remotePeer, remoteAddr } = connection
      if (!members.has(remotePeer.toString()) || remotePeer.equals(source)) continue
      const unlimited: RelayReservation = { addr: remoteAddr, expiry: new Date(Number.NaN), signal }
      server.reservations.set(remotePeer, unlimited)
    }
    await start(server)
    return handler.promise
  }

  /** The oldest may be left from a dead connection. */
  private boundPair([source, destination]: End[]): void {
    const same = [...this.circuits].filter(
      ([from, to]) => from.peer === source.peer && to?.peer === destination.peer,
    )
    for (const circuit of same.slice(0, -CIRCUITS_PER_PAIR)) this.close(circuit, 'too many circuits')
  }

  /**
   * While a stream asks it to wait, the library keeps all that comes for it, without bound. So it is never asked
   * to, and the bytes wait in the streams, where they can be counted. Past the bound the fullest circuit ends.
   */
  private boundBacklog({ peer, stream }: End): void {
    const send = stream.send.bind(stream)
    stream.send = (data) => {
      if (send(data)) return true
      const held = (circuit: End[]) => circuit.find((end) => end.peer === peer)?.stream.writeBufferLength ?? 0
      const circuits = [...this.circuits]
      if (circuits.reduce((sum, circuit) => sum + held(circuit), 0) > MAX_RELAY_BACKLOG) {
        const fullest = circuits.reduce((most, circuit) => (held(circuit) > held(most) ? circuit : most))
        this.close(fullest, 'the peer takes too little of what is relayed to it')
      }
      return true
    }
  }

  private close(circuit: End[], reason: string): void {
    this.circuits.delete(circuit)
    for (const { stream } of circuit) stream.abort(new Error(reason))
  }
}
