/**
 * Keeps an outbox open to one member for as long as the service runs. libp2p's own redial gives up
 * after half a minute, so this one never does.
 */
import type { Connection, PeerId } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { MAX_CONNECTIONS } from '../limits.ts'
import { jittered } from './dialling.ts'
import { Outbox, type OutboxInit } from './outbox.ts'
import { tuneConnection } from './shims/connection.ts'

const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 4000

/** How long the member that is not a pair's dialler leaves the other to it. Either may be behind a NAT. */
const COURTESY_MS = 1000

interface LinkInit extends OutboxInit {
  readonly connectionManager: ConnectionManager
  readonly peerId: PeerId
  readonly dialsFirst: boolean
  addresses(): Promise<Multiaddr[]>
  /** There is a new outbox. Whatever was sent before may have been lost. */
  opened(): void
}

export class Link {
  outbox: Outbox | undefined
  /** Counts the outboxes so far. While it stands still, no frame is lost on the way. */
  epoch = 0
  /** Why the last dial or outbox failed. */
  error: string | undefined

  private running = true
  private interrupt = Promise.withResolvers<void>()

  constructor(private readonly init: LinkInit) {}

  async run(): Promise<void> {
    let pause = FIRST_PAUSE_MS
    let courteous = !this.init.dialsFirst
    while (this.running) {
      this.interrupt = Promise.withResolvers()
      const connection = this.newestConnection()
      const since = Date.now()
      if (connection !== undefined) {
        await this.use(connection)
        if (Date.now() - since > LONGEST_PAUSE_MS) pause = FIRST_PAUSE_MS
        courteous = !this.init.dialsFirst
      } else if (courteous) {
        courteous = false
        await this.sleep(COURTESY_MS)
        continue
      } else await Promise.race([this.dial(), this.interrupt.promise])

      const newest = this.newestConnection()
      if (newest !== undefined && newest !== connection) continue
      // A dial that nobody answered has been a pause already.
      await this.sleep(
        connection === undefined ? Math.max(FIRST_PAUSE_MS, pause - (Date.now() - since)) : pause,
      )
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS)
    }
  }

  /** Moves to the newest connection: a peer that dials again has often lost the old one unnoticed. */
  connectionsChanged(): void {
    const { connectionManager, peerId } = this.init
    for (const surplus of connectionManager.getConnections(peerId).slice(0, -MAX_CONNECTIONS)) {
      surplus.abort(new Error('too many connections'))
    }
    const newest = this.newestConnection()
    if (newest === this.outbox?.connection) return
    this.outbox?.end(new Error(newest === undefined ? 'the connection closed' : 'a newer connection came'))
    if (newest !== undefined) this.interrupt.resolve()
  }

  addressesChanged(): void {
    if (this.outbox === undefined) this.interrupt.resolve()
  }

  /**
   * This member's own addresses have changed. A connection from one that it has lost dies without a
   * word, and a ping takes half a minute to notice. So it dials again, and the newer connection wins.
   */
  renew(): void {
    if (this.outbox === undefined) this.interrupt.resolve()
    else void this.dial({ force: true })
  }

  stop(): void {
    this.running = false
    this.outbox?.end(new Error('the service has stopped'))
    this.interrupt.resolve()
  }

  private newestConnection(): Connection | undefined {
    const { connectionManager, peerId } = this.init
    return connectionManager
      .getConnections(peerId)
      .findLast(({ status, limits }) => status === 'open' && !limits)
  }

  private async use(connection: Connection): Promise<void> {
    tuneConnection(connection)
    this.outbox = new Outbox(connection, this.init)
    this.epoch++
    this.init.opened()
    const reason = await this.outbox.ended
    this.outbox = undefined
    this.error = reason.message
    // A connection on which no stream opens is dead, whatever its status says.
    if (reason.name === 'TimeoutError') connection.abort(reason)
  }

  private async dial(options?: { force: boolean }): Promise<void> {
    const { connectionManager, peerId } = this.init
    const { interrupt } = this
    const addresses = await this.init.addresses().catch(() => [])
    // One at a time, so that a stale address cannot use up the time of the others.
    // With no address at all, the host's peer routing may find one.
    for (const target of addresses.length > 0 ? addresses : [peerId]) {
      if (!this.running || interrupt !== this.interrupt) return
      try {
        await connectionManager.openConnection(target, options)
        return
      } catch (error) {
        this.error = addresses.length > 0 ? (error as Error).message : 'no address is known'
      }
    }
  }

  private async sleep(ms: number): Promise<void> {
    const timer = setTimeout(this.interrupt.resolve, jittered(ms))
    await this.interrupt.promise
    clearTimeout(timer)
  }
}
