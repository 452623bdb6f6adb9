/** Dials one member whenever there is no connection to it. libp2p's own redial gives up after half a minute. */
import type { Connection, PeerId } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { FIRST_PAUSE_MS, jittered, LONGEST_PAUSE_MS } from './dialling.ts'

/** How long the member that is not a pair's dialler leaves the other to it. Either may be behind a NAT. */
const COURTESY_MS = 1000

export interface DiallerInit {
  readonly connectionManager: ConnectionManager
  readonly peerId: PeerId
  readonly dialsFirst: boolean
  addresses(): Promise<Multiaddr[]>
}

/** `mute`: there are connections, and the peer answers on none. */
export type Contact = 'none' | 'mute' | 'connected'

export class Dialler {
  /** The connections that the service made, unlike those of the host. */
  readonly dialled = new WeakSet<Connection>()

  private contact: Contact = 'none'
  private running = true
  private interrupt = Promise.withResolvers<void>()

  constructor(
    private readonly init: DiallerInit,
    private readonly failed: (reason: string) => void,
  ) {}

  async run(): Promise<void> {
    let pause = FIRST_PAUSE_MS
    let courteous = !this.init.dialsFirst
    while (this.running) {
      this.interrupt = Promise.withResolvers()
      const since = performance.now()
      if (this.isConnected()) {
        await this.interrupt.promise
        if (performance.now() - since > LONGEST_PAUSE_MS) pause = FIRST_PAUSE_MS
        courteous = !this.init.dialsFirst
        this.interrupt = Promise.withResolvers()
        await this.sleep(pause)
      } else if (courteous) {
        courteous = false
        await this.sleep(COURTESY_MS)
        continue
      } else {
        await Promise.race([this.dial(this.contact === 'mute'), this.interrupt.promise])
        if (this.isConnected()) continue
        // A dial that nobody answered has been a pause already.
        await this.sleep(Math.max(FIRST_PAUSE_MS, pause - (performance.now() - since)))
      }
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS)
    }
  }

  setContact(contact: Contact): void {
    const was = this.isConnected()
    this.contact = contact
    if (was !== this.isConnected()) this.interrupt.resolve()
  }

  addressesChanged(): void {
    if (!this.isConnected()) this.interrupt.resolve()
  }

  /** Dials now, even if there is a connection. */
  renew(): void {
    if (this.isConnected()) void this.dial(true)
    else this.interrupt.resolve()
  }

  stop(): void {
    this.running = false
    this.interrupt.resolve()
  }

  private isConnected(): boolean {
    return this.contact === 'connected'
  }

  private async dial(force: boolean): Promise<void> {
    const { connectionManager, peerId } = this.init
    const { interrupt } = this
    const addresses = await this.init.addresses().catch(() => [])
    let reason = 'no address is known'
    // One at a time, so that a stale address cannot use up the time of the others.
    // With no address at all, the host's peer routing may find one.
    for (const target of addresses.length > 0 ? addresses : [peerId]) {
      if (!this.running || interrupt !== this.interrupt) return
      try {
        this.dialled.add(await connectionManager.openConnection(target, { force }))
        return
      } catch (error) {
        if (addresses.length > 0) reason = (error as Error).message
      }
    }
    if (this.contact === 'none') this.failed(reason)
  }

  private async sleep(ms: number): Promise<void> {
    if (!this.running || this.isConnected()) return
    const timer = setTimeout(this.interrupt.resolve, jittered(ms))
    await this.interrupt.promise
    clearTimeout(timer)
  }
}
