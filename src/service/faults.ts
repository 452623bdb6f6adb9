/** The faults of each peer, for status. */
import type { PeerStatus, RecentFault } from './types.ts'

const KEPT = 5
const SHOWN_MS = 3_600_000

type Noted = Omit<RecentFault, 'secondsAgo'>

export class FaultBook {
  private readonly peers = new Map<string, { count: number; last: { fault: Noted; at: number }[] }>()

  /** Only for peers that the member knows, since strangers can make up peer IDs without end. */
  note(peerId: string, fault: Noted): void {
    const { count = 0, last = [] } = this.peers.get(peerId) ?? {}
    this.peers.set(peerId, {
      count: count + 1,
      last: [{ fault, at: performance.now() }, ...last.slice(0, KEPT - 1)],
    })
  }

  of(peerId: string): PeerStatus['faults'] {
    const { count = 0, last = [] } = this.peers.get(peerId) ?? {}
    const now = performance.now()
    const recent = last
      .filter(({ at }) => now - at < SHOWN_MS)
      .map(({ fault, at }) => ({ ...fault, secondsAgo: Math.round((now - at) / 1000) }))
    return { count, recent }
  }
}
