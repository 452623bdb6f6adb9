/** Tells direct connections from relayed ones, and picks among those to one peer. */
import type { Connection } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

/** WebRTC addresses have more after the circuit. They use a relay only to meet. */
const CIRCUIT = /\/p2p\/([^/]+)\/p2p-circuit(\/p2p\/[^/]+)?$/

/** The peer ID of the relay, if the address is one through a relay. */
export function relayIn(address: Multiaddr | string): string | undefined {
  return CIRCUIT.exec(address.toString())?.[1]
}

export function isDirect(connection: Connection): boolean {
  return relayIn(connection.remoteAddr) === undefined
}

/** A public relay ends a circuit after two minutes or 128 KiB, which is of no use to a member. */
export function isUsable({ status, limits }: Connection): boolean {
  return status === 'open' && !limits
}

/** The newest, since a peer that dials again has often lost the old one unnoticed. */
export function newestDirect(connections: readonly Connection[]): Connection | undefined {
  return connections.findLast((connection) => isUsable(connection) && isDirect(connection))
}

export function bestOf(connections: readonly Connection[]): Connection | undefined {
  return newestDirect(connections) ?? connections.findLast(isUsable)
}
