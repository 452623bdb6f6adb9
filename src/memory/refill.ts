/**
 * Gets back the decisions that a member has lost, and meanwhile keeps it from deciding an old ID anew.
 *
 * It walks each peer's list of decided IDs, a page at a time. Of each ID that it lacks, and of each instance
 * that it is about to speak in, it asks all peers whether they have decided it:
 *
 * - t + 1 have: the ID is old. One of them is honest, and the ordinary fetch gets the value.
 * - n − t − 1 intact peers have not: the ID is new. An instance halts at 2t + 1 deciders, so besides this
 *   member at most n − 2t − 1 lack it, and it would take t liars as well as this member's loss.
 * - No peer has: the ID is new too, since nothing is left that a decision could differ from.
 *
 * So a liar's list costs a page of questions each tick, and keeps this member out of nothing.
 */
import { FETCH_PATIENCE, MAX_FETCHES, MAX_VERDICTS, MOMENT, PAGE } from './limits.ts'
import type { Page, Reply, Setting, Standing } from './types.ts'

interface Doubt {
  readonly decided: Set<number>
  readonly undecided: Set<number>
  /** Those of `undecided` that were intact when they said so. */
  readonly firm: Set<number>
  age: number
  /** Whether an open instance waits for the answer. */
  held: boolean
}

interface Walk {
  after: string
  more: boolean
  /** The IDs of the last page that are neither decided here nor known to be new. */
  lacking: string[]
  /** The ticks since a page was asked for, until it comes. */
  asked: number | undefined
}

export class Refill {
  private readonly doubts = new Map<string, Doubt>()
  private readonly verdicts = new Map<string, Standing>()
  private readonly walks = new Map<number, Walk>()
  /** The old IDs yet to be fetched, and the ticks since the fetch of each of the others began. */
  private readonly queue = new Set<string>()
  private readonly fetching = new Map<string, number>()
  private unasked: string[] = []
  /** The ticks since n − t − 1 intact lists were finished, or since a listed ID last proved old. */
  private barren = 0

  constructor(
    private readonly setting: Setting,
    private readonly effects: { fetch(id: string): void; standingChanged(): void },
  ) {}

  /**
   * One honest peer's list may be the only one with an ID, so only n − t intact ones overrule the rest at once.
   * A liar's list need never end, so n − t − 1 do when the rest have long given nothing.
   */
  get done(): boolean {
    const { n, t, peers, storeless } = this.setting
    const { all, intact } = this.walked()
    const fruitless = this.barren >= FETCH_PATIENCE && this.queue.size + this.fetching.size === 0
    if (all < peers.size) return intact >= n - t || fruitless
    return all === n - 1 || (storeless ? all : intact) >= n - t - 1
  }

  standing(id: string): Standing {
    return this.verdicts.get(id) ?? 'wait'
  }

  held(id: string): void {
    if (!this.verdicts.has(id)) this.doubt(id).held = true
  }

  /** The fetch has ended, which it also does if the app abandons the instance. */
  fetched(id: string): void {
    this.fetching.delete(id)
    if (!this.setting.isDecided(id)) this.doubt(id)
  }

  receivePage(from: number, { after, ids, more }: Page): void {
    const walk = this.walks.get(from)
    if (walk?.asked === undefined || after !== walk.after) return
    const lacking = ids.filter((id) => this.setting.owns(id) && !this.setting.isDecided(id))
    this.walks.set(from, { after: ids.at(-1) ?? after, more, lacking, asked: undefined })
    for (const id of lacking) if (!this.queue.has(id) && !this.fetching.has(id)) this.doubt(id)
  }

  receiveReply(from: number, { decided, undecided }: Reply): void {
    for (const id of decided) this.doubts.get(id)?.decided.add(from)
    for (const id of undecided) {
      this.doubts.get(id)?.undecided.add(from)
      if (this.setting.peers.get(from) === 'intact') this.doubts.get(id)?.firm.add(from)
    }
    for (const id of [...decided, ...undecided]) this.judge(id)
  }

  tick(): void {
    const { n, t } = this.setting
    this.barren = this.walked().intact >= n - t - 1 ? this.barren + 1 : 0
    for (const [id, age] of this.fetching) this.fetching.set(id, age + 1)
    for (const [id, doubt] of this.doubts) {
      if (++doubt.age % MOMENT > 0) continue
      if (!doubt.held && this.setting.isDecided(id)) this.doubts.delete(id)
      else this.judge(id)
      if (this.doubts.has(id)) this.unasked.push(id)
    }
    for (const [peer, walk] of this.walks) {
      if (walk.asked !== undefined) walk.asked++
      const due = walk.asked === undefined ? walk.more && !this.isBusy(walk) : walk.asked >= MOMENT
      if (due) this.askForPage(peer, walk)
    }
  }

  advance(): void {
    const { peers, send } = this.setting
    for (const peer of peers.keys()) {
      if (this.walks.has(peer)) continue
      this.askForPage(peer, { after: '', more: true, lacking: [], asked: 0 })
      this.unasked = [...this.doubts.keys()]
    }
    for (let at = 0; at < this.unasked.length; at += PAGE) {
      const ids = this.unasked.slice(at, at + PAGE)
      for (const peer of peers.keys()) send(peer, { type: 'query', ids })
    }
    this.unasked = []

    let room = MAX_FETCHES - [...this.fetching.values()].filter((age) => age < FETCH_PATIENCE).length
    for (const id of this.queue) {
      if (room-- <= 0) break
      this.queue.delete(id)
      this.fetching.set(id, 0)
      this.effects.fetch(id)
    }
  }

  private askForPage(peer: number, walk: Walk): void {
    this.walks.set(peer, { ...walk, asked: 0 })
    this.setting.send(peer, { type: 'list', list: 'decided', after: walk.after })
  }

  private isBusy({ lacking }: Walk): boolean {
    return lacking.some((id) => this.doubts.has(id) || this.queue.has(id) || this.fetching.has(id))
  }

  /** How many peers' lists are finished. */
  private walked(): { all: number; intact: number } {
    const walked = [...this.setting.peers].filter(([peer]) => this.isWalked(peer))
    return { all: walked.length, intact: walked.filter(([, condition]) => condition === 'intact').length }
  }

  private isWalked(peer: number): boolean {
    const walk = this.walks.get(peer)
    return walk !== undefined && !walk.more && !this.isBusy(walk)
  }

  private doubt(id: string): Doubt {
    let doubt = this.doubts.get(id)
    if (doubt === undefined) {
      doubt = { decided: new Set(), undecided: new Set(), firm: new Set(), age: 0, held: false }
      this.doubts.set(id, doubt)
      this.unasked.push(id)
    }
    return doubt
  }

  private judge(id: string): void {
    const doubt = this.doubts.get(id)
    if (doubt === undefined) return
    const old = doubt.decided.size > this.setting.t
    if (!old && !this.isNew(doubt)) return
    this.doubts.delete(id)
    if (old && !this.fetching.has(id)) this.queue.add(id)
    if (old && !doubt.held) this.barren = 0
    if (!doubt.held) return
    this.verdicts.set(id, old ? 'out' : 'speak')
    const [oldest] = this.verdicts.keys()
    if (this.verdicts.size > MAX_VERDICTS) this.verdicts.delete(oldest)
    this.effects.standingChanged()
  }

  private isNew({ decided, undecided, firm, age }: Doubt): boolean {
    const { n, t, storeless } = this.setting
    if (firm.size >= n - t - 1 || undecided.size === n - 1) return true
    return storeless && age >= MOMENT && decided.size === 0 && undecided.size >= n - t - 1
  }
}
