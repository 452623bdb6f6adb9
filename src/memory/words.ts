/**
 * Finds the instances in which peers hold words that this member has forgotten.
 *
 * Words are not signed, and may have reached one peer only, so one peer's claim is enough. What a liar
 * gains by that is bounded: each peer is asked once, and only so much of its list counts.
 */
import { MAX_SLOTS, MAX_WORDS } from './limits.ts'
import { isSettled, type Page, type Setting } from './types.ts'

/** The slots of the log are the only IDs that a liar can foresee and an app cannot avoid. */
const SLOT = /^l\d+$/

interface Claim {
  readonly ids: string[]
  after: string
  complete: boolean
}

export class Words {
  private readonly claims = new Map<number, Claim>()

  constructor(private readonly setting: Setting) {}

  /** The peers whose lists are complete and count. */
  get witnesses(): number[] {
    return [...this.claims.keys()].filter((peer) => this.claims.get(peer)?.complete && this.counts(peer))
  }

  /** How many witnesses it takes. With fewer, more than t members may have lost their stores. */
  get needed(): number {
    const { n, t, storeless } = this.setting
    return Math.max(1, storeless || t === 0 ? n - t - 1 : n - t)
  }

  get ids(): string[] {
    return [...this.claims.values()].flatMap(({ ids }) => {
      const slots = ids.filter((id) => SLOT.test(id)).sort((a, b) => Number(b.slice(1)) - Number(a.slice(1)))
      return [...ids.filter((id) => !SLOT.test(id)), ...slots.slice(0, MAX_SLOTS)]
    })
  }

  /** Asks each peer that counts and has not been asked, or with `again` has not finished. */
  ask(again: boolean): void {
    for (const peer of this.setting.peers.keys()) {
      if (!this.counts(peer) || (this.claims.has(peer) && !again)) continue
      const claim = this.claims.get(peer) ?? { ids: [], after: '', complete: false }
      this.claims.set(peer, claim)
      if (!claim.complete) this.setting.send(peer, { type: 'list', list: 'words', after: claim.after })
    }
  }

  receive(from: number, { after, ids, more }: Page): void {
    const claim = this.claims.get(from)
    if (claim === undefined || claim.complete || after !== claim.after || !this.counts(from)) return
    claim.ids.push(...ids.slice(0, MAX_WORDS - claim.ids.length))
    claim.after = ids.at(-1) ?? after
    claim.complete = !more || ids.length === 0 || claim.ids.length >= MAX_WORDS
    if (!claim.complete) this.setting.send(from, { type: 'list', list: 'words', after: claim.after })
  }

  private counts(peer: number): boolean {
    return this.setting.storeless || isSettled(this.setting.peers.get(peer))
  }
}
