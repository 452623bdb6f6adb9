/** Spreads the members' signed peer records: all of them to a new link, and each new one to every link. */
import { note, type Outgoing } from '../../protocols/core/frame.ts'
import { subProtocol } from '../../protocols/core/sub-protocol.ts'
import type { AddressBook } from './address-book.ts'
import { Allowance } from './allowance.ts'
import { LinkMessage } from './messages.pb.ts'

export const LINK = subProtocol<LinkMessage>('link', LinkMessage, { numbered: false })

/** How often this member looks at its own addresses, and passes on the records that have changed. */
const INTERVAL_MS = 1000

interface DiscoveryInit {
  readonly book: AddressBook
  readonly n: number
  readonly self: number
  send(outgoing: Outgoing): void
  /** There are new addresses for `member`. */
  moved(member: number): void
  /** This member's own addresses have changed since the start. */
  relocated(): void
  /** `member` passed on a bad record. */
  blame(member: number): void
}

export class Discovery {
  /** Signatures are dear, so a peer may have n checked a second. An honest one passes on no more. */
  private readonly allowances: Allowance[]
  private readonly news = new Map<number, Uint8Array>()
  private lastAddresses = ''
  private timer: ReturnType<typeof setInterval> | undefined

  constructor(private readonly init: DiscoveryInit) {
    this.allowances = Array.from({ length: init.n }, () => new Allowance(init.n, 8 * init.n))
  }

  start(): void {
    void this.spread()
    this.timer = setInterval(() => void this.spread(), INTERVAL_MS)
  }

  stop(): void {
    clearInterval(this.timer)
  }

  greet(member: number): void {
    for (const peerRecord of this.init.book.envelopes) this.init.send(note(LINK, member, { peerRecord }))
  }

  receive(from: number, peerRecord: Uint8Array): void {
    if (!this.allowances[from].available) return
    this.allowances[from].spend(1)
    this.init.book.learn(peerRecord).then(
      (member) => {
        if (member === undefined || member === this.init.self) return
        this.news.set(member, peerRecord)
        this.init.moved(member)
      },
      () => this.init.blame(from),
    )
  }

  private async spread(): Promise<void> {
    const { book, n, self, send } = this.init
    // The node may begin to listen after the service has started. Its first addresses are no move.
    const addresses = book.ownAddresses.join()
    const moved = this.lastAddresses !== '' && addresses !== '' && addresses !== this.lastAddresses
    this.lastAddresses = addresses || this.lastAddresses
    // Without its own record a member is still found where the committee says.
    const own = await book.refreshOwn(self).catch(() => undefined)
    if (own !== undefined) this.news.set(self, own)
    if (moved) this.init.relocated()
    for (const peerRecord of this.news.values()) {
      send({ ...note(LINK, 0, { peerRecord }), to: { first: 0, n } })
    }
    this.news.clear()
  }
}
