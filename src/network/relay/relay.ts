/** The service by which members relay for each other. It lasts as long as the node, whoever is a member meanwhile. */
import type { Startable } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { MAX_STREAMS, TICK_MS } from '../../limits.ts'
import { Admission } from '../admission.ts'
import { isUsable } from '../connections.ts'
import { Paths, relaysOf } from '../paths.ts'
import { Circuits } from './circuits.ts'
import { Forwarder } from './forwarder.ts'
import { HOP_PROTOCOL, type MemberRelayComponents, STOP_PROTOCOL } from './library.ts'

export type { MemberRelayComponents }

/**
 * Lets members that cannot dial each other link through a third, for the `services` of `createLibp2p`. It serves
 * the members of the committee that the node runs or forms, and nobody else. docs/internet.md has its limits.
 */
export function memberRelay(): (components: MemberRelayComponents) => Startable {
  return (components) => new MemberRelay(components)
}

class MemberRelay implements Startable {
  readonly [Symbol.toStringTag] = 'ocior-member-relay'

  private readonly admission: Admission
  private readonly paths: Paths
  private readonly circuits: Circuits
  private readonly forwarder: Forwarder
  /** Those that had been served by the last tick, and were not admitted. */
  private strangers = new Set<string>()
  private readonly dialling = new Set<string>()
  private timer: ReturnType<typeof setInterval> | undefined

  constructor(private readonly components: MemberRelayComponents) {
    this.admission = Admission.of(components)
    this.paths = new Paths(components)
    this.circuits = new Circuits(components, this.admission)
    this.forwarder = new Forwarder(components, this.admission)
  }

  async start(): Promise<void> {
    const { registrar, peerStore } = this.components
    const { circuits, forwarder } = this
    const limits = { maxInboundStreams: MAX_STREAMS, maxOutboundStreams: MAX_STREAMS }
    await circuits.start()
    await registrar.handle(STOP_PROTOCOL, (stream, connection) => circuits.accept(stream, connection), limits)
    await registrar.handle(HOP_PROTOCOL, (stream, connection) => forwarder.accept(stream, connection), limits)
    relaysOf.set(peerStore, circuits)
    this.timer = setInterval(() => this.tick(), TICK_MS)
  }

  async stop(): Promise<void> {
    const { registrar, peerStore } = this.components
    clearInterval(this.timer)
    relaysOf.delete(peerStore)
    this.forwarder.drop()
    for (const protocol of [HOP_PROTOCOL, STOP_PROTOCOL]) await registrar.unhandle(protocol)
    await this.circuits.stop()
  }

  private tick(): void {
    const { members } = this.admission
    // Not at the first tick, since a member is on no roll for a moment between forming and running.
    const strangers = [...this.forwarder.served].filter((peer) => !members.has(peer))
    for (const peer of strangers) if (this.strangers.has(peer)) this.forwarder.drop(peer)
    this.strangers = new Set(strangers)

    members.delete(this.components.peerId.toString())
    for (const [peer, addresses] of members) if (addresses.length > 0) void this.keepInTouch(peer)
  }

  /** A node behind a NAT is reached only through those that it has dialled. */
  private async keepInTouch(peer: string): Promise<void> {
    if (this.dialling.has(peer) || this.paths.connectionsTo(peerIdFromString(peer)).some(isUsable)) return
    this.dialling.add(peer)
    await this.paths.connectDirectly(peer).catch(() => {})
    this.dialling.delete(peer)
  }
}
