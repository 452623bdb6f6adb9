/**
 * Dials one member whenever there is no connection to it, and seeks a direct one while there is only a relayed one.
 * libp2p's own redial gives up after half a minute.
 */
import type { PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import {
  COURTESY_MS,
  FIRST_PAUSE_MS,
  jittered,
  LONGEST_PAUSE_MS,
  LONGEST_RELAYED_PAUSE_MS,
} from './dialling.ts'
import type { Paths } from './paths.ts'

export interface DiallerInit {
  readonly paths: Paths
  readonly peerId: PeerId
  readonly dialsFirst: boolean
  addresses(): (Multiaddr | string)[]
}

/** `mute`: there are connections, and the peer answers on none. `relayed`: it does on no direct one. */
export type Contact = 'none' | 'mute' | 'relayed' | 'direct'

/** What a dial could gain. */
const WANTS = { none: 'any', mute: 'any', relayed: 'direct', direct: 'nothing' } as const

export class Dialler {
  private contact: Contact = 'none'
  private wasRelayed = false
  private running = true
  private interrupt = new AbortController()
  /** The next pause, by what is wanted. */
  private readonly pauses = { any: FIRST_PAUSE_MS, direct: FIRST_PAUSE_MS }

  constructor(
    private readonly init: DiallerInit,
    private readonly failed: (reason: string) => void,
  ) {}

  async run(): Promise<void> {
    while (this.running) {
      const { wants } = this
      const since = performance.now()
      if (wants === 'nothing') while (this.running && this.wants === wants) await this.sleep()
      else await this.seek(wants)
      if (wants === 'any') continue
      // A connection that has held earns a fresh start. After one that has not, the pauses go on growing.
      if (performance.now() - since > LONGEST_PAUSE_MS) this.pauses.any = this.pauses.direct = FIRST_PAUSE_MS
      if (this.wants === 'any') await this.sleep(this.nextPause('any'))
    }
  }

  setContact(contact: Contact): void {
    const { wants } = this
    this.contact = contact
    if (this.wants !== 'any') this.wasRelayed = contact === 'relayed'
    if (wants !== this.wants) this.interrupt.abort()
  }

  addressesChanged(): void {
    if (this.wants !== 'nothing') this.interrupt.abort()
  }

  /** Dials now, even if there is a connection. */
  renew(): void {
    if (this.wants === 'nothing') void this.dial('direct')
    else this.interrupt.abort()
  }

  stop(): void {
    this.running = false
    this.interrupt.abort()
  }

  private get wants(): (typeof WANTS)[Contact] {
    return WANTS[this.contact]
  }

  private async seek(wants: 'any' | 'direct'): Promise<void> {
    const sought = () => this.running && this.wants === wants
    // A direct connection that broke at once must not be dialled again at once.
    const wait = (this.init.dialsFirst ? 0 : COURTESY_MS) + (wants === 'direct' ? this.nextPause(wants) : 0)
    if (wait > 0) await this.sleep(wait)
    while (sought()) {
      const since = performance.now()
      this.interrupt = new AbortController()
      await this.dial(wants)
      if (this.interrupt.signal.aborted) continue
      // A dial that nobody answered has been a pause already.
      await this.sleep(Math.max(FIRST_PAUSE_MS, this.nextPause(wants) - (performance.now() - since)))
    }
  }

  private nextPause(wants: 'any' | 'direct'): number {
    const pause = this.pauses[wants]
    this.pauses[wants] = Math.min(2 * pause, wants === 'any' ? LONGEST_PAUSE_MS : LONGEST_RELAYED_PAUSE_MS)
    return pause
  }

  private async dial(wants: 'any' | 'direct'): Promise<void> {
    const { paths, peerId, addresses } = this.init
    const { signal } = this.interrupt
    const options = {
      addresses: addresses(),
      signal,
      anew: this.contact !== 'none',
      wasRelayed: this.wasRelayed,
    }
    try {
      await paths[wants === 'any' ? 'connect' : 'connectDirectly'](peerId.toString(), options)
    } catch (error) {
      if (this.contact === 'none' && !signal.aborted) this.failed((error as Error).message)
    }
  }

  /** Until the next interruption, or for about `ms`. */
  private async sleep(ms?: number): Promise<void> {
    if (!this.running) return
    const { promise, resolve } = Promise.withResolvers<unknown>()
    this.interrupt = new AbortController()
    this.interrupt.signal.addEventListener('abort', resolve)
    const timer = ms === undefined ? undefined : setTimeout(resolve, jittered(ms))
    await promise
    clearTimeout(timer)
  }
}
