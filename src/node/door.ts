/**
 * Who may connect to a member that `ocior run` has started. A stranger is turned away as soon as Noise has
 * named it, before it can open streams or hold a connection.
 *
 * But a member that was away during changes may know none of the present members, and has to be told by them.
 * So while it is cut off it lets a few strangers in, each for as long as handing over the news takes.
 */
import type { Libp2p, PeerId } from '@libp2p/interface'
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Mvba } from '../service/types.ts'

const LOOK_MS = 1000
/** How many looks in a row must find the member cut off. Members seldom start together. */
const CUT_OFF_LOOKS = 10
const MAX_VISITORS = 16
const VISIT_LOOKS = 15

export class Door {
  private cutOffFor = 0
  /** By peer ID, with the looks that each has left. */
  private readonly visitors = new Map<string, number>()

  constructor(private readonly node: Libp2p<{ mvba: Mvba }>) {}

  /** Returns the function that stops it. */
  watch(): () => void {
    const timer = setInterval(() => this.look(), LOOK_MS)
    return () => clearInterval(timer)
  }

  /** Returns whether `peer` is let in. */
  knock(peer: PeerId): boolean {
    const peerId = peer.toString()
    if (this.node.services.mvba.knows(peerId)) return true
    if (this.cutOffFor < CUT_OFF_LOOKS || this.visitors.size >= MAX_VISITORS) return false
    if (this.visitors.has(peerId)) return false
    this.visitors.set(peerId, VISIT_LOOKS)
    return true
  }

  private look(): void {
    const service = this.node.services.mvba
    const { protocol, members } = service.committee()
    const { n, t } = committeeGroup(protocol, members.length)
    const { links, seat } = service.status()
    const reached = 1 + links.filter(({ state }) => state === 'connected').length
    this.cutOffFor = reached < n - t || seat !== 'member' ? this.cutOffFor + 1 : 0

    for (const [peerId, looks] of this.visitors) {
      if (looks > 1) this.visitors.set(peerId, looks - 1)
      else this.showOut(peerId)
    }
  }

  private showOut(peerId: string): void {
    this.visitors.delete(peerId)
    if (this.node.services.mvba.knows(peerId)) return
    for (const connection of this.node.getConnections()) {
      if (connection.remotePeer.equals(peerId)) connection.abort(new Error('the peer is not a member'))
    }
  }
}
