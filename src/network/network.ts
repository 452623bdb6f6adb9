/**
 * Frames to and from the other members, over the host's libp2p node. The sender of a frame is whoever
 * the connection authenticated. Frames can be lost when a link fails; `linkOpened` then follows.
 */
import type {
  Connection,
  Libp2pEvents,
  PeerId,
  PeerStore,
  PeerUpdate,
  Stream,
  TypedEventTarget,
} from '@libp2p/interface'
import type { ConnectionManager, Registrar } from '@libp2p/interface-internal'
import { peerIdFromString } from '@libp2p/peer-id'
import { encode as varint } from 'uint8-varint'
import { concat } from 'uint8arrays/concat'
import { type Frame, type Outgoing, type Route, type Span, streamHead } from '../../protocols/core/frame.ts'
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { SubProtocol } from '../../protocols/core/sub-protocol.ts'
import type { Committee } from '../committee/committee.ts'
import { type Budgets, MAX_STREAMS, TICK_MS } from '../limits.ts'
import type { Problem } from '../problem.ts'
import { AddressBook, type AddressBookComponents } from './address-book.ts'
import { dialsFirst } from './dialling.ts'
import { Discovery, LINK } from './discovery.ts'
import { greetingOf } from './greeting.ts'
import { Inbox } from './inbox.ts'
import { Link } from './link.ts'
import { MemberTags } from './member-tags.ts'
import type { LinkMessage } from './messages.pb.ts'
import type { Outbox, StreamMode } from './outbox.ts'
import { Paths } from './paths.ts'
import { introducer, tidyAbout } from './probes.ts'
import {
  copyProblems,
  hasQuorum,
  type LinkStatus,
  linkStatus,
  type Peer,
  predicateProblems,
  quorumProblem,
  releaseProblems,
} from './reach.ts'
import { RELEASE_PROTOCOL, tellVersion } from './release.ts'
import { dropStream } from './stream-gate.ts'
import { RELEASE } from './version.generated.ts'

export interface NetworkComponents extends AddressBookComponents {
  peerStore: PeerStore
  registrar: Registrar
  connectionManager: ConnectionManager
  events: TypedEventTarget<Libp2pEvents>
}

interface NetworkInit {
  readonly committee: Committee
  readonly self: number
  readonly streams: StreamMode
  readonly protocols: readonly SubProtocol[]
  readonly budgets: Budgets
  /** The name of this member's, which its peers are told. */
  readonly predicate?: string
  frame(from: number, frame: Frame): void
  fault(fault: Fault): void
  linkOpened(member: number): void
}

export type { LinkStatus }

/** Members seldom start together, so too few in reach is a problem only after this many ticks. */
const GRACE_TICKS = 2

const OUTSIDER = 'the peer is not a member of the committee'

/** Frames and their bytes in one sub-protocol, before yamux and Noise add theirs. */
export interface Traffic {
  messagesSent: number
  bytesSent: number
  messagesReceived: number
  bytesReceived: number
}

export class Network {
  readonly peerIds: readonly PeerId[]
  /** By the name of the sub-protocol. */
  readonly traffic: Record<string, Traffic> = {}

  private readonly protocols: readonly SubProtocol[]
  private readonly members: ReadonlyMap<string, number>
  /** By member, without this one. */
  private readonly peers = new Map<number, Peer>()
  private readonly paths: Paths
  private readonly book: AddressBook
  private readonly discovery: Discovery
  private readonly tags: MemberTags
  private readonly bulkListeners: ((member: number) => void)[] = []
  private readonly handled: string[] = []
  private readonly introduction = introducer()
  private readonly t: number
  /** Ticks in a row at which too few members were in reach. */
  private shortFor = 0
  private timer: ReturnType<typeof setInterval> | undefined
  private withdraw: (() => void) | undefined

  constructor(
    private readonly components: NetworkComponents,
    private readonly init: NetworkInit,
  ) {
    const { committee, self } = init
    this.peerIds = committee.members.map(({ peerId }) => peerIdFromString(peerId))
    this.members = new Map(committee.members.map(({ peerId }, member) => [peerId, member]))
    this.t = committeeGroup(committee.protocol, committee.members.length).t
    this.protocols = [LINK, ...init.protocols]
    for (const { name } of this.protocols) {
      this.traffic[name] = { messagesSent: 0, bytesSent: 0, messagesReceived: 0, bytesReceived: 0 }
    }
    this.tags = new MemberTags(components.peerStore, this.peerIds.toSpliced(self, 1))
    this.paths = new Paths(components)
    this.book = new AddressBook(components, committee, this.peerIds)
    this.discovery = new Discovery({
      book: this.book,
      n: this.peerIds.length,
      self,
      send: (outgoing) => this.send('', outgoing),
      moved: (member) => this.peers.get(member)?.link.addressesChanged(),
      relocated: () => {
        for (const { link } of this.peers.values()) link.renew()
      },
      blame: (member) => init.fault({ member, kind: 'invalid', protocol: LINK.name }),
    })
    for (const member of this.members.values()) {
      if (member === self) continue
      const link = this.createLink(member)
      this.peers.set(member, {
        peerId: committee.members[member].peerId,
        link,
        inbox: this.createInbox(member, link),
      })
    }
  }

  /** Accepts streams from now on. */
  async listen(): Promise<void> {
    const { registrar } = this.components
    const limits = { maxInboundStreams: MAX_STREAMS, maxOutboundStreams: MAX_STREAMS }
    const roll = this.init.committee.members.map(({ peerId }) => ({ peerId, multiaddrs: [] }))
    this.withdraw = this.paths.admit(() => roll)
    // A peer that finds `link` goes on to use the others, so it comes last.
    for (const protocol of this.protocols.toReversed()) {
      await registrar.handle(
        protocol.id,
        (stream, connection) => this.accept(stream, connection, protocol),
        limits,
      )
      this.handled.push(protocol.id)
    }
    await registrar.handle(RELEASE_PROTOCOL, (stream, { remotePeer }) => {
      if (this.peer(remotePeer) === undefined) stream.abort(new Error(OUTSIDER))
      else tellVersion(stream)
    })
    this.handled.push(RELEASE_PROTOCOL)
    await this.tags.write()
  }

  /** Dials from now on. */
  connect(): void {
    const { events } = this.components
    events.addEventListener('connection:open', this.onConnection)
    events.addEventListener('connection:close', this.onConnection)
    events.addEventListener('peer:update', this.onPeerUpdate)
    this.discovery.start()
    this.tags.keepRenewing()
    for (const { link } of this.peers.values()) link.start()
    this.timer = setInterval(() => this.tick(), TICK_MS)
  }

  async stop(): Promise<void> {
    const { events, registrar } = this.components
    events.removeEventListener('connection:open', this.onConnection)
    events.removeEventListener('connection:close', this.onConnection)
    events.removeEventListener('peer:update', this.onPeerUpdate)
    this.discovery.stop()
    this.tags.stop()
    this.withdraw?.()
    clearInterval(this.timer)
    for (const { link, inbox } of this.peers.values()) {
      link.stop()
      inbox.close()
    }
    this.peers.clear()
    for (const id of this.handled.splice(0)) await registrar.unhandle(id)
  }

  /** A congested peer is sent numbered frames only: the others are safe to lose, and nothing else holds them. */
  send(id: string, outgoing: Outgoing, resent = false): void {
    const { protocol, body } = outgoing
    const head = streamHead(id, outgoing, resent)
    const traffic = this.traffic[protocol.name]
    this.forEachOutbox(outgoing.to, (outbox) => {
      if (!outbox.send(id, head, outgoing)) return
      traffic.messagesSent++
      traffic.bytesSent += head.length + body.length
    })
  }

  prepare(id: string, route: Route): void {
    this.forEachOutbox(route.to, (outbox) => outbox.prepare(id, route))
  }

  release(id: string): void {
    for (const { link } of this.peers.values()) link.outbox?.release(id)
  }

  /** `listener` is called whenever the `bulkQueued` of a member's outbox has fallen. */
  onBulkDrained(listener: (member: number) => void): void {
    this.bulkListeners.push(listener)
  }

  countFault(member: number): void {
    this.peers.get(member)?.inbox.countFault()
  }

  /** Whether there is a connection to the member, whatever it carries. */
  isConnected(peerId: string): boolean {
    const member = this.members.get(peerId)
    return (
      member !== undefined &&
      this.components.connectionManager.getConnections(this.peerIds[member]).length > 0
    )
  }

  /** Undefined for this member itself. */
  link(member: number): Link | undefined {
    return this.peers.get(member)?.link
  }

  problems(): Problem[] {
    const peers = [...this.peers.values()]
    const short = this.shortFor >= GRACE_TICKS && !hasQuorum(peers, this.t)
    return [
      ...copyProblems(peers, this.t),
      ...releaseProblems(peers, this.t),
      ...(this.init.predicate === undefined ? predicateProblems(peers, this.t) : []),
      ...(short ? [quorumProblem(peers)] : []),
    ]
  }

  status(): LinkStatus[] {
    return [...this.peers.values()].map(linkStatus)
  }

  private tick(): void {
    const peers = [...this.peers.values()]
    for (const { link } of peers) link.tick()
    this.shortFor = hasQuorum(peers, this.t) ? 0 : this.shortFor + 1
  }

  private forEachOutbox({ first, n }: Span, action: (outbox: Outbox) => void): void {
    for (let member = first; member < first + n; member++) {
      const outbox = this.peers.get(member)?.link.outbox
      if (outbox !== undefined) action(outbox)
    }
  }

  private peer(peerId: PeerId): Peer | undefined {
    return this.peers.get(this.members.get(peerId.toString()) ?? -1)
  }

  private accept(stream: Stream, connection: Connection, protocol: SubProtocol): void {
    const inbox = this.peer(connection.remotePeer)?.inbox
    if (inbox === undefined) dropStream(connection, stream, new Error(OUTSIDER))
    else inbox.accept(stream, connection, protocol)
  }

  private readonly onConnection = ({ detail }: CustomEvent<Connection>): void => {
    // The connection manager lists a new connection in a listener of its own.
    queueMicrotask(() => this.peer(detail.remotePeer)?.link.connectionsChanged())
  }

  private readonly onPeerUpdate = ({ detail: { peer, previous } }: CustomEvent<PeerUpdate>): void => {
    const known = previous?.addresses ?? []
    const isNew = peer.addresses.some(
      ({ multiaddr }) => !known.some((old) => old.multiaddr.equals(multiaddr)),
    )
    if (isNew) this.peer(peer.id)?.link.addressesChanged()
  }

  private createLink(member: number): Link {
    const { committee, self, streams, budgets, predicate } = this.init
    const greeting = greetingOf(committee)
    return new Link({
      about: tidyAbout({ release: RELEASE, predicate }),
      paths: this.paths,
      peerId: this.peerIds[member],
      dialsFirst: dialsFirst(self, member),
      streams,
      greeting: concat([varint(greeting.length), greeting]),
      // Eight open all the streams of a quiet `hash` instance in one round trip.
      maxOpening: Math.max(8, Math.floor(128 / this.peerIds.length)),
      maxBacklog: budgets.backlog,
      // The peers share this member's line, which may be slow.
      firstWindow: Math.max(2 ** 14, Math.floor(2 ** 17 / this.peerIds.length)),
      bulkDrained: () => {
        for (const listener of this.bulkListeners) listener(member)
      },
      addresses: () => this.book.addressesOf(member),
      opened: () => {
        this.discovery.greet(member)
        this.init.linkOpened(member)
      },
    })
  }

  private createInbox(member: number, link: Link): Inbox {
    const { committee, budgets } = this.init
    return new Inbox({
      greeting: greetingOf(committee),
      arrived: () => link.retry(),
      maxValueSize: committee.maxValueSize,
      budget: budgets.arriving,
      introduction: this.introduction,
      fault: (kind, { name }) => this.init.fault({ member, kind, protocol: name }),
      frame: (frame, connection) => {
        const traffic = this.traffic[frame.protocol.name]
        traffic.messagesReceived++
        traffic.bytesReceived += frame.bytes.length
        if (link.ignores(connection)) return
        if (frame.protocol !== LINK) return this.init.frame(member, frame)
        const { peerRecord, ...probe } = frame.message as LinkMessage
        if (peerRecord === undefined) link.probed(connection, probe)
        else this.discovery.receive(member, peerRecord)
      },
    })
  }
}
