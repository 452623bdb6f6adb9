import type { PeerId, PeerStore } from '@libp2p/interface'

const TAGS = { 'ocior-member': { value: 100 } }

/** The peer store drops a record, tags and all, some hours after it was last written. */
const RENEWAL_MS = 30 * 60_000

/** Keeps the host from pruning the members' connections when it has too many. */
export class MemberTags {
  private timer: ReturnType<typeof setInterval> | undefined

  constructor(
    private readonly peerStore: PeerStore,
    private readonly members: readonly PeerId[],
  ) {}

  async write(): Promise<void> {
    for (const member of this.members) await this.peerStore.merge(member, { tags: TAGS })
  }

  keepRenewing(): void {
    // A tag that fails to be renewed costs a redial at worst.
    this.timer ??= setInterval(() => this.write().catch(() => {}), RENEWAL_MS)
  }

  stop(): void {
    clearInterval(this.timer)
  }
}
