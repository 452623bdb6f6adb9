/**
 * How a member is dialled, for links, requests and forming alike: directly if that can be done, and otherwise
 * through a relay. All that is remembered belongs to the node, so a new `Paths` goes on where the last one ended.
 */
import type { Connection, Libp2p, PeerId, PeerRouting, PeerStore } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import { peerIdFromString } from '@libp2p/peer-id'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { raceSignal } from 'race-signal'
import { MAX_RECORD_ADDRESSES, withoutPeerId } from './address-book.ts'
import { Admission, type Roll } from './admission.ts'
import { bestOf, isDirect, isUsable, newestDirect, relayIn } from './connections.ts'

/** A NAT drops a dial without a word, so relays are tried beside it after this long. The peer may dial meanwhile. */
const HEAD_START_MS = 2000

/** How long the host's peer routing may look for a peer of which no address is known. */
const ROUTING_MS = 10_000

export interface PathsComponents {
  readonly peerStore: PeerStore
  readonly peerRouting?: PeerRouting
  readonly connectionManager: Pick<ConnectionManager, 'getConnections' | 'isDialable' | 'openConnection'>
}

export interface DialOptions {
  /** Tried before those of the rolls and of the host's peer store. */
  readonly addresses?: readonly (Multiaddr | string)[]
  /** Ends the wait, and starts no further attempt. */
  readonly signal?: AbortSignal
  /** The connections that are open do not count, since they may be dead. */
  readonly anew?: boolean
  /** The peer was last reached through a relay, so its addresses get no head start. */
  readonly wasRelayed?: boolean
}

/** What `memberRelay()` adds to a node. */
export interface Relays {
  /** A new connection through another member. Rejects if none of those asked can make one. */
  dial(peer: PeerId): Promise<Connection>
}

/** By the node's peer store. */
export const relaysOf = new WeakMap<PeerStore, Relays>()

/** Every address of a peer led to some other peer. */
export class OtherPeerError extends Error {}

/** An address that the node has no transport for, or may not dial, says least about why a peer is out of reach. */
class UndiallableError extends Error {}

const dialled = new WeakSet<Connection>()

/** Whether a connection was dialled from here, unlike those of the host. */
export function wasDialled(connection: Connection): boolean {
  return dialled.has(connection)
}

export class Paths {
  private readonly admission: Admission

  constructor(private readonly components: PathsComponents) {
    this.admission = Admission.of(components)
  }

  static of(node: Libp2p): Paths {
    const connectionManager: PathsComponents['connectionManager'] = {
      getConnections: (peer) => node.getConnections(peer),
      isDialable: (address) => node.isDialable(address),
      openConnection: (target, options) => node.dial(target, options),
    }
    return new Paths({ peerStore: node.peerStore, peerRouting: node.peerRouting, connectionManager })
  }

  /** Those on `roll` may relay and be relayed, until the function that this gives is called. */
  admit(roll: Roll): () => void {
    return this.admission.add(roll)
  }

  admits(peer: string): boolean {
    return this.admission.members.has(peer)
  }

  /** The best connection that is open, or a new one. The error says why the peer is out of reach. */
  async connect(peer: string, options: DialOptions = {}): Promise<Connection> {
    const peerId = peerIdFromString(peer)
    const found = () => (options.anew ? undefined : bestOf(this.connectionsTo(peerId)))
    const open = found()
    if (open !== undefined) return open

    const over = new AbortController()
    const turn = Promise.withResolvers<void>()
    const timer = setTimeout(turn.resolve, options.wasRelayed ? 0 : HEAD_START_MS)
    const relays = this.relaysTo(peer)
    const byAddress = this.dialAddresses(peerId, () => true, { ...options, signal: over.signal })
    byAddress.catch(() => turn.resolve())
    const byRelay = turn.promise.then(async () => {
      over.signal.throwIfAborted()
      const connection = found() ?? (await relays?.dial(peerId).then(noted))
      return connection ?? byAddress
    })
    const either = Promise.any([byAddress, byRelay]).catch(({ errors: [error] }: { errors: Error[] }) => {
      if (relays === undefined || error instanceof OtherPeerError) throw error
      throw new Error(`${error.message}, and no member relays to it`, { cause: error })
    })
    try {
      return await raceSignal(either, options.signal)
    } finally {
      either.catch(() => {})
      clearTimeout(timer)
      over.abort()
    }
  }

  /** The same, but never through a relay. */
  async connectDirectly(peer: string, options: DialOptions = {}): Promise<Connection> {
    const peerId = peerIdFromString(peer)
    const open = options.anew ? undefined : newestDirect(this.connectionsTo(peerId))
    if (open !== undefined) return open
    const dialling = this.dialAddresses(peerId, (address) => relayIn(address) === undefined, options)
    dialling.catch(() => {})
    const connection = await raceSignal(dialling, options.signal)
    if (!isDirect(connection)) throw new Error('it is reached only through a relay')
    return connection
  }

  connectionsTo(peer: PeerId): Connection[] {
    return this.components.connectionManager.getConnections(peer).filter(({ status }) => status === 'open')
  }

  /** Undefined unless this node relays, the peer may be relayed, and there is a third member. */
  private relaysTo(peer: string): Relays | undefined {
    const relays = relaysOf.get(this.components.peerStore)
    const members = relays && this.admission.members
    return members?.has(peer) && members.size > 2 ? relays : undefined
  }

  /**
   * One at a time, so that a stale address cannot use up the time of the others. A dial of the host's joins ours
   * to the same peer, and fails with it if ours has no valid address. So libp2p is given none that it cannot dial.
   */
  private async dialAddresses(
    peer: PeerId,
    wanted: (address: Multiaddr) => boolean,
    { addresses = [], signal, anew }: DialOptions,
  ): Promise<Connection> {
    const { connectionManager } = this.components
    let known = await this.addressesOf(peer, addresses)
    if (known.length === 0) known = await this.addressesOf(peer, await this.lookUp(peer))
    const errors: Error[] = []
    for (const target of known.filter(wanted)) {
      const address = withoutPeerId(target, peer)
      if (!(await connectionManager.isDialable(target))) {
        errors.push(new UndiallableError(`this node has no transport for ${address}, or may not dial it`))
        continue
      }
      signal?.throwIfAborted()
      const before = this.connectionsTo(peer)
      // A limited circuit is kept, since the host may punch a hole by it. Another would be no better.
      if (before.some(({ limits, remoteAddr }) => limits && relayIn(remoteAddr) === relayIn(target))) continue
      try {
        const connection = await connectionManager.openConnection(target, { force: anew })
        if (!before.includes(connection)) noted(connection)
        if (isUsable(connection)) return connection
      } catch (error) {
        errors.push(explain(error as Error, address))
      }
    }
    throw this.failure(peer, errors)
  }

  private async lookUp(peer: PeerId): Promise<Multiaddr[]> {
    const finding = this.components.peerRouting?.findPeer(peer, { signal: AbortSignal.timeout(ROUTING_MS) })
    return (await finding?.catch(() => undefined))?.multiaddrs.slice(0, MAX_RECORD_ADDRESSES) ?? []
  }

  /** Direct ones first. */
  private async addressesOf(peer: PeerId, given: readonly (Multiaddr | string)[]): Promise<Multiaddr[]> {
    const stored = await this.components.peerStore.get(peer).catch(() => undefined)
    const all = [
      ...given,
      ...(this.admission.members.get(peer.toString()) ?? []),
      ...(stored?.addresses.slice(0, MAX_RECORD_ADDRESSES).map((address) => address.multiaddr) ?? []),
    ]
    const bare = [...new Set(all.map((address) => withoutPeerId(address, peer)))]
    const relayed = (address: string) => Number(relayIn(address) !== undefined)
    return bare
      .sort((a, b) => relayed(a) - relayed(b))
      .flatMap((address) => {
        try {
          return [multiaddr(`${address}/p2p/${peer}`)]
        } catch {
          // Valid bytes can have a text that is not, and the host's discovery checks only the bytes.
          return []
        }
      })
  }

  private failure(peer: PeerId, errors: readonly Error[]): Error {
    const tried = errors.filter((error) => !(error instanceof UndiallableError))
    const error = tried.find((error) => !(error instanceof OtherPeerError)) ?? tried[0] ?? errors[0]
    const limited = this.connectionsTo(peer).find(({ limits }) => limits)
    if (limited === undefined) return error ?? new Error('no address is known')
    const relay = `the relay ${relayIn(limited.remoteAddr)} limits the time or the bytes of a connection, so it cannot carry a link`
    return new Error(error === undefined ? relay : `${error.message}, and ${relay}`)
  }
}

function noted(connection: Connection): Connection {
  dialled.add(connection)
  return connection
}

/** When Noise is the one to notice another peer, libp2p wraps its error in a general one and keeps only the words. */
function explain(error: Error, address: string): Error {
  const { name, message } = error
  if (name === 'UnexpectedPeerError' || message?.includes('does not match expected remote identity key')) {
    return new OtherPeerError(`another peer answers at ${address}`)
  }
  // A WebSocket fails with an event, which may have no words.
  return message ? error : new Error(`the dial to ${address} failed`)
}
