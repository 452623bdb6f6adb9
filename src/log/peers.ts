/**
 * What this member knows of each peer's log, and tells each of its own. Heads and tips are state
 * rather than events: whenever a peer may have missed a message it is owed them again, so nothing is
 * acknowledged, and nothing is sent while nothing changes.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { encodeCut } from './cut.ts'
import type { History } from './history.ts'
import { LAG_SLOTS } from './limits.ts'
import type { Head, LogMessage, Ports, Terms } from './ports.ts'
import type { Tips } from './tips.ts'

interface Peer {
  /** Its latest word. */
  head?: Head
  /** A head to compare, once this member has come as far. */
  awaited?: Head
  /** Its answer to a head of this member's that it does not share. */
  differs?: Head
  /** The head that it was last told. */
  told?: Head
  owed: boolean
}

export class Peers {
  /** As far as t + 1 peers say that they have come, and so an honest one has. */
  known = { slots: 0, length: 0 }

  private readonly peers: Peer[]

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly history: History,
    private readonly tips: Tips,
  ) {
    this.peers = Array.from({ length: terms.n }, () => ({ owed: false }))
  }

  get busy(): boolean {
    return this.peers.some((peer) => peer.owed || peer.differs !== undefined || this.comparable(peer))
  }

  slotsOf(member: number): number {
    return this.peers[member].head?.slots ?? 0
  }

  /** By the peer's own word, if it has given any. */
  lengthOf(member: number): number | undefined {
    return this.peers[member].head?.length
  }

  /** Whether the peer is so far behind that it had better fetch what is decided than get what is new. */
  lags(member: number): boolean {
    const { head } = this.peers[member]
    return head !== undefined && head.slots + LAG_SLOTS < this.history.written.slots
  }

  /** Whether this member is that far behind the peer. */
  isAhead(member: number): boolean {
    return this.slotsOf(member) > this.history.written.slots + LAG_SLOTS
  }

  tell(member: number, message: LogMessage): void {
    const peer = this.peers[member]
    peer.told = this.history.written
    if (!this.ports.links.tell(member, { head: peer.told, ...message })) peer.owed = true
  }

  tellAll(message: LogMessage): void {
    for (const member of this.terms.others) this.tell(member, message)
  }

  greet(member: number, again: boolean): void {
    const tips = this.tips.choose()
    this.peers[member].owed = false
    this.tell(member, { again, tips: tips.length > 0 ? encodeCut(tips) : undefined })
  }

  heard(from: number, head: Head, { again, differs }: LogMessage): void {
    const peer = this.peers[from]
    // The answer waits for a tick, which bounds how often a peer can have one.
    if (again) peer.owed = true
    if (differs !== undefined) peer.differs = copyOf(differs)
    if (!again && peer.head !== undefined && isSame(peer.head, head)) return
    peer.head = copyOf(head)
    // A peer that has lost its store may never again reach the head that is awaited.
    if (peer.awaited === undefined || peer.awaited.slots > head.slots) peer.awaited = peer.head
    if (head.slots > this.known.slots)
      this.known = { slots: this.vouched('slots'), length: this.vouched('length') }
  }

  turn(): void {
    const { written } = this.history
    for (const member of this.terms.others) {
      const { told } = this.peers[member]
      if (told !== undefined && told !== written) this.tell(member, {})
    }
  }

  /** Comparing may cost a read, so each peer gets one a tick. */
  tick(): void {
    for (const member of this.terms.others) {
      const peer = this.peers[member]
      const { awaited, differs } = peer
      if (peer.owed) this.greet(member, false)
      if (awaited !== undefined && this.comparable(peer)) {
        const own = this.compare(member, awaited)
        // A peer with the shorter log cannot see the difference by itself.
        if (own !== undefined) this.tell(member, { differs: own })
        peer.awaited = peer.head === awaited ? undefined : peer.head
      }
      if (differs !== undefined && differs.slots <= this.history.written.slots) this.compare(member, differs)
      peer.differs = undefined
    }
  }

  /** Gives this member's head at the same slot, if it still knows that and it is another. */
  private compare(member: number, theirs: Head): Head | undefined {
    const own = this.history.headAt(theirs.slots)
    if (own === undefined) return undefined
    const same = isSame(own, theirs)
    this.ports.compared(member, same)
    return same ? undefined : own
  }

  private comparable({ awaited }: Peer): boolean {
    return awaited !== undefined && awaited.slots <= this.history.written.slots
  }

  /** Of the t + 1 highest claims one is honest, so the least of them is true. */
  private vouched(field: 'slots' | 'length'): number {
    const claims = this.peers.map(({ head }) => head?.[field] ?? 0).sort((a, b) => b - a)
    return Math.max(this.known[field], claims[this.terms.t])
  }
}

function isSame(a: Head, b: Head): boolean {
  return a.slots === b.slots && a.length === b.length && equalBytes(a.digest, b.digest)
}

/** A view would keep its frame alive. */
function copyOf({ slots, length, digest }: Head): Head {
  return { slots, length, digest: new Uint8Array(digest) }
}
