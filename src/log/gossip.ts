/**
 * Tells each peer how many slots this member has applied, and gives it the entries that this member
 * shares. Both are state rather than events: whenever a peer may have missed a frame it is owed all of
 * it again, so nothing is acknowledged, and nothing is sent while nothing changes.
 */
import { note } from '../../protocols/core/frame.ts'
import { subProtocol } from '../../protocols/core/sub-protocol.ts'
import type { Network } from '../network/network.ts'
import { type Entry, splitIntoBatches } from './batch.ts'
import type { Intake } from './intake.ts'
import { LogMessage } from './messages.pb.ts'
import type { Sequencer } from './sequencer.ts'

export const LOG = subProtocol<LogMessage>('log', LogMessage, { payloads: 1, numbered: false })

/** Small enough that a peer can check one frame's entries while the next arrives. */
const FRAME_SIZE = 256 * 1024

const NO_ENTRIES = new Uint8Array(0)

interface Peer {
  readonly member: number
  /** It may lack something that was sent, or could not be. */
  owed: boolean
  /** This member may lack something of the peer's, and has yet to say so. */
  lacking: boolean
}

export class Gossip {
  /** By member, without this one. */
  private readonly peers = new Map<number, Peer>()
  private readonly frameSize: number
  private announced = 0

  constructor(
    private readonly network: Network,
    private readonly sequencer: Sequencer,
    private readonly intake: Intake,
    { n, self, maxValueSize }: { n: number; self: number; maxValueSize: number },
  ) {
    for (let member = 0; member < n; member++) {
      if (member !== self) this.peers.set(member, { member, owed: false, lacking: false })
    }
    this.frameSize = Math.min(FRAME_SIZE, maxValueSize)
  }

  /** Whether `resend` or a later `flush` has work. A peer without a link is seen to when it gets one. */
  get indebted(): boolean {
    return [...this.peers.values()].some(
      ({ member, owed, lacking }) => (owed || lacking) && this.network.link(member)?.outbox,
    )
  }

  linkOpened(member: number): void {
    const peer = this.peers.get(member)
    if (peer === undefined) return
    peer.owed = false
    peer.lacking = true
    this.send([peer], this.sequencer.pool.shared)
  }

  /** The peer is asked for its entries again once the intake is ready for them. */
  dropped(member: number): void {
    const peer = this.peers.get(member)
    if (peer !== undefined) peer.lacking = true
  }

  /** The answer waits for `resend`, which bounds how often a peer can have one. */
  askedAgain(member: number): void {
    const peer = this.peers.get(member)
    if (peer !== undefined) peer.owed = true
  }

  /** Sends what has changed. */
  flush(): void {
    const { pool, slot } = this.sequencer
    const news = pool.takeNews()
    if (news.length > 0 || slot !== this.announced) this.send([...this.peers.values()], news)
    this.announced = slot
    for (const peer of this.peers.values()) if (peer.lacking) this.askAgain(peer)
  }

  resend(): void {
    const peers = [...this.peers.values()].filter((peer) => peer.owed && this.isOpen(peer))
    for (const peer of peers) peer.owed = false
    this.send(peers, this.sequencer.pool.shared)
  }

  private send(peers: Peer[], entries: Iterable<Entry>): void {
    if (peers.length === 0) return
    const batches = [...splitIntoBatches(entries, this.frameSize)]
    const slots = this.sequencer.slot
    for (const batch of batches.length > 0 ? batches : [NO_ENTRIES]) {
      const outgoing = note(LOG, 0, { slots, entries: batch, again: false })
      for (const peer of peers) {
        if (this.isOpen(peer)) this.network.send('', { ...outgoing, to: { first: peer.member, n: 1 } })
        else peer.owed = true
      }
    }
  }

  private askAgain(peer: Peer): void {
    const { slot } = this.sequencer
    if (!this.intake.isReadyFor(peer.member)) return
    if (this.isOpen(peer)) {
      peer.lacking = false
      this.network.send('', note(LOG, peer.member, { slots: slot, entries: NO_ENTRIES, again: true }))
    } else peer.owed = true
  }

  /** Whether the network would take a frame for the peer, rather than drop it. */
  private isOpen({ member }: Peer): boolean {
    return this.network.link(member)?.outbox?.congested === false
  }
}
