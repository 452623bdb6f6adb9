/**
 * Carries views between peers. A question is the asker's view for the other, and the answer is the other's
 * for the asker. A peer is asked when its view has changed or there is a new connection to it.
 */
import type { Connection, Libp2pEvents, TypedEventTarget } from '@libp2p/interface'
import { fromString } from 'uint8arrays/from-string'
import * as z from 'zod'
import { Allowance } from '../network/allowance.ts'
import { FIRST_PAUSE_MS, jittered } from '../network/dialling.ts'
import { Requests, type RequestsComponents } from '../network/requests.ts'
import { count, parseBounded } from './notes.ts'
import { type View, viewSchema } from './views.ts'

export const MEMBERS = 'members'

/** The chain is the one part of a view that grows. */
const MAX_VIEW_SIZE = 4 * 2 ** 20
const MAX_VIEW_VALUES = 2 ** 16
/** What one peer may send a second, with this much added for each view. All strangers count as one peer. */
const RATE = 2 * 2 ** 20
const VIEW_COST = 2 ** 15
/** Reading counts too, so that one peer's views take at most a twentieth of this member's time. */
const MILLISECOND_COST = RATE / 50
const STRANGER_COST = 4 * RATE
const STRANGERS = ''

/** Two exchanges with one peer can cross, so its views are numbered anew in each of its runs. */
const envelopeSchema = z.strictObject({ run: z.number(), serial: count, view: viewSchema })

export interface GossipComponents extends RequestsComponents {
  events: TypedEventTarget<Libp2pEvents>
}

export interface Contact {
  readonly peerId: string
  readonly multiaddrs: readonly string[]
  /** Whether there is something to hear although this member has nothing new to say. */
  readonly polled: boolean
  readonly longestPauseMs: number
}

interface GossipInit {
  contacts(): Contact[]
  knows(peerId: string): boolean
  /** Whether this member may have missed a change, and so listens to peers that it does not know. */
  isAstray(): boolean
  viewFor(peerId: string): View
  hear(peerId: string, view: View): void
  /** Resolves once all that the views so far rest on is on disk. */
  written(): Promise<void>
  blame(peerId: string): void
  /** An exchange has ended, or a pause. */
  due(): void
}

class Peer {
  /** The view that it is known to have. One that has heard nothing takes this member for one of a first committee. */
  delivered: string | undefined = JSON.stringify({ epoch: 0 })
  /** Counts its new connections. */
  met = 0
  busy = false
  pause = 0
  timer: ReturnType<typeof setTimeout> | undefined
  heard = { run: 0, serial: 0 }
  addresses: readonly string[] = []
  readonly allowance = new Allowance(RATE, 2 * RATE)
}

export class Gossip {
  private readonly requests: Requests
  private readonly peers = new Map<string, Peer>()
  private readonly run = Math.random()
  private serial = 0
  private running = false

  constructor(
    private readonly components: GossipComponents,
    private readonly init: GossipInit,
  ) {
    this.requests = new Requests(components, {
      name: MEMBERS,
      maxQuestion: MAX_VIEW_SIZE,
      maxAnswer: MAX_VIEW_SIZE,
      allowed: (peerId) => this.admit(peerId),
      addresses: (peerId) => this.peer(peerId).addresses,
      answer: async (peerId, question) => {
        // Several of a peer's streams may have been admitted at once.
        if (init.knows(peerId) && !this.peer(peerId).allowance.available) throw new Error('too many views')
        this.read(peerId, question)
        return this.write(init.viewFor(peerId))
      },
    })
  }

  listen(): Promise<void> {
    return this.requests.start()
  }

  connect(): void {
    this.running = true
    this.components.events.addEventListener('connection:open', this.onConnection)
  }

  stop(): Promise<void> {
    this.running = false
    this.components.events.removeEventListener('connection:open', this.onConnection)
    for (const { timer } of this.peers.values()) clearTimeout(timer)
    return this.requests.stop()
  }

  /** Tells each contact what is new. With `poll`, also asks those that are to be polled. */
  spread(poll: boolean): void {
    for (const contact of this.running ? this.init.contacts() : []) {
      const peer = this.peer(contact.peerId)
      if (peer.busy || peer.timer !== undefined || !peer.allowance.available) continue
      const view = this.init.viewFor(contact.peerId)
      const text = JSON.stringify(view)
      // A view has a chain for as long as the peer has not taken it.
      if (text !== peer.delivered || (poll && (contact.polled || view.chain !== undefined))) {
        void this.exchange(contact, peer, view, text)
      }
    }
  }

  private async exchange(contact: Contact, peer: Peer, view: View, text: string): Promise<void> {
    const { met } = peer
    peer.busy = true
    peer.allowance.spend(VIEW_COST)
    peer.addresses = contact.multiaddrs
    try {
      this.read(contact.peerId, await this.requests.ask(contact.peerId, await this.write(view)))
      peer.pause = 0
      if (met === peer.met) peer.delivered = text
    } catch {
      peer.pause =
        met === peer.met ? Math.min(2 * peer.pause || FIRST_PAUSE_MS, contact.longestPauseMs) : FIRST_PAUSE_MS
      if (this.running) peer.timer = setTimeout(() => this.resume(peer), jittered(peer.pause))
    }
    peer.busy = false
    this.init.due()
  }

  private resume(peer: Peer): void {
    clearTimeout(peer.timer)
    peer.timer = undefined
    this.init.due()
  }

  private admit(peerId: string): boolean {
    if (!this.init.knows(peerId) && !this.init.isAstray()) return false
    const { allowance } = this.senderOf(peerId)
    if (!allowance.available) return false
    // What a stranger sends is held before it is counted.
    allowance.spend(this.init.knows(peerId) ? VIEW_COST : STRANGER_COST)
    return true
  }

  private read(peerId: string, bytes: Uint8Array): void {
    const peer = this.senderOf(peerId)
    const began = performance.now()
    const envelope = envelopeSchema.safeParse(parseBounded(bytes, MAX_VIEW_VALUES)).data
    // The time of a small view is mostly that of a busy machine, which is not the peer's doing.
    peer.allowance.spend(
      bytes.length + Math.min(MILLISECOND_COST * (performance.now() - began), 64 * bytes.length),
    )
    if (envelope === undefined) {
      this.init.blame(peerId)
      throw new Error('the view is malformed')
    }
    const { run, serial, view } = envelope
    if (run === peer.heard.run && serial < peer.heard.serial) return
    peer.heard = { run, serial }
    this.init.hear(peerId, view)
  }

  private async write(view: View): Promise<Uint8Array> {
    const bytes = fromString(JSON.stringify({ run: this.run, serial: ++this.serial, view }))
    await this.init.written()
    return bytes
  }

  private senderOf(peerId: string): Peer {
    return this.peer(this.init.knows(peerId) ? peerId : STRANGERS)
  }

  private peer(peerId: string): Peer {
    const peer = this.peers.get(peerId) ?? new Peer()
    this.peers.set(peerId, peer)
    return peer
  }

  /** The peer may have restarted, and forgotten what it was told. */
  private readonly onConnection = ({ detail }: CustomEvent<Connection>): void => {
    const peer = this.peers.get(detail.remotePeer.toString())
    if (peer === undefined) return
    peer.met++
    peer.delivered = new Peer().delivered
    if (!peer.busy) peer.pause = 0
    this.resume(peer)
  }
}
