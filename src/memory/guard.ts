/**
 * Whether this member's store holds all that it has said, and so where it may speak.
 *
 * Peers keep the member's newest mark and hand it back in their greetings. Only the member can sign one,
 * so a mark that its store does not know proves a loss, whoever brings it, and nothing else does.
 *
 *   unsure ── enough greetings ──→ intact
 *      └──── a forgotten mark, at any time ──→ lost ── lists of words ──→ mending ── decisions back ──→ intact
 *
 * What must be on disk: before any of a step's `sends` leaves, that step's `record` and `out` and all before.
 */
import { MOMENT } from './limits.ts'
import { isNewer, Lineage, type LineageRecord, type Mark, NO_LINEAGE } from './lineage.ts'
import { Refill } from './refill.ts'
import {
  type Condition,
  isSettled,
  type Message,
  type Request,
  type Setting,
  type Standing,
} from './types.ts'
import { Words } from './words.ts'

export interface GuardRecord extends LineageRecord {
  readonly condition: Exclude<Condition, 'unsure'>
}

export interface Stored {
  /** Absent in a new store, and in one from before there were marks. */
  readonly record: GuardRecord | undefined
  readonly out: readonly string[]
  /** By peer. */
  readonly marks: ReadonlyMap<number, Mark>
}

interface GuardInit extends Omit<Setting, 'peers' | 'send'> {
  readonly self: number
  /** A name that no other start of this member has had. */
  readonly run: string
  readonly stored: Stored
  readonly afresh: boolean
  /** Where `afresh` begins at least. It should be above all eras so far, which an empty store does not know. */
  readonly freshEra: number
  /** Something outside the store says that it once had a record. */
  readonly ranBefore: boolean
}

export interface GuardStep {
  record?: GuardRecord
  out?: readonly string[]
  /** Peers' marks to store. Nothing waits for them. */
  readonly marks: [peer: number, mark: Mark][]
  readonly sends: [to: number, message: Message][]
  /** The decisions to get by the ordinary fetch. `fetched` follows for each. */
  readonly fetches: string[]
  standingChanged: boolean
}

const emptyStep = (): GuardStep => ({ marks: [], sends: [], fetches: [], standingChanged: false })

export class Guard {
  readonly peers = new Map<number, Condition>()
  /** While the member is lost. */
  words: Words | undefined
  /** While it is mending. */
  refill: Refill | undefined
  /** The instances in which peers have said that they hold words which this member forgot. */
  out: ReadonlySet<string>

  private readonly setting: Setting
  private readonly lineage: Lineage
  private readonly marks: Map<number, Mark>
  private unsure = true
  /** This run's newest mark. There is none until the member is settled. */
  private mark: Mark | undefined
  private ticks = 0
  /** The ticks for which it has had n − t answers and been unsure or lost. */
  private waited = 0
  private told: Condition
  private step = emptyStep()

  constructor(private readonly init: GuardInit) {
    const { record, out, marks } = init.stored
    this.setting = { ...init, peers: this.peers, send: (to, message) => this.step.sends.push([to, message]) }
    this.lineage = new Lineage(init.run, record ?? NO_LINEAGE)
    this.marks = new Map(marks)
    this.out = new Set(out)
    if (init.afresh) {
      this.lineage.beginEra(init.freshEra)
      this.setOut([])
    } else if (record === undefined && init.ranBefore) {
      this.lineage.beginEra()
      this.lose()
    } else if (record?.condition === 'lost') this.lose()
    else if (record?.condition === 'mending') this.mend()
    this.told = this.condition
    this.save()
  }

  get condition(): Condition {
    const { kept } = this
    return this.unsure && kept !== 'lost' ? 'unsure' : kept
  }

  standing(id: string): Standing {
    if (this.out.has(id)) return 'out'
    if (this.unsure || this.words !== undefined) return 'wait'
    return this.refill?.standing(id) ?? 'speak'
  }

  /** An open instance has the standing `wait`. */
  held(id: string): void {
    if (!this.unsure) this.refill?.held(id)
  }

  fetched(id: string): void {
    this.refill?.fetched(id)
  }

  /** The member has spoken since its last mark. */
  renew(): void {
    if (!isSettled(this.condition)) return
    const mark = this.lineage.renew()
    this.mark = mark
    this.save()
    // A peer that has not answered may hold the only proof of a loss, which a newer mark would replace.
    for (const peer of this.peers.keys()) this.setting.send(peer, { type: 'mark', mark })
  }

  linkOpened(peer: number): void {
    this.greet(peer, true)
  }

  /** The driver has checked the signature of a greeting's mark. */
  receive(from: number, condition: Condition, message: Exclude<Message, Request>): void {
    if (message.type === 'greeting' || this.peers.has(from)) this.peers.set(from, condition)
    if (message.type === 'greeting') this.greeted(from, message.yours, message.ask)
    else if (message.type === 'mark') this.keep(from, message.mark)
    else if (message.type === 'reply') this.refill?.receiveReply(from, message)
    else if (message.list === 'words') this.words?.receive(from, message)
    else this.refill?.receivePage(from, message)
  }

  tick(): void {
    const { n, t, self } = this.init
    if (this.peers.size >= n - t - 1) this.waited++
    this.refill?.tick()
    if (++this.ticks % MOMENT > 0) return
    this.words?.ask(true)
    for (let peer = 0; peer < n; peer++) {
      if (peer !== self && this.peers.get(peer) !== 'intact') this.greet(peer, true)
    }
  }

  /** Fires every rule that holds, and gives what has come of all the inputs since the last call. */
  advance(): GuardStep {
    if (this.unsure && this.hasHeardEnough()) {
      this.unsure = false
      this.step.standingChanged = true
    }
    this.words?.ask(false)
    if (this.words !== undefined && this.isInformed(this.words)) {
      const { owns, isDecided } = this.init
      this.setOut([...[...this.out].filter((id) => !isDecided(id)), ...this.words.ids.filter(owns)])
      this.mend()
    }
    this.refill?.advance()
    if (!this.unsure && this.refill?.done) this.become(undefined, undefined)
    if (this.mark === undefined) this.renew()
    if (this.told !== this.condition) {
      this.told = this.condition
      for (const peer of this.peers.keys()) this.greet(peer, false)
    }
    const { step } = this
    this.step = emptyStep()
    return step
  }

  private get kept(): GuardRecord['condition'] {
    if (this.words !== undefined) return 'lost'
    return this.refill === undefined ? 'intact' : 'mending'
  }

  /** Members that start together may all be empty, so they give the rest a moment. Intact ones have done so. */
  private hasHeardEnough(): boolean {
    const { n, t } = this.init
    if (this.peers.size < n - t - 1) return false
    const intact = [...this.peers.values()].filter((condition) => condition === 'intact').length
    return this.peers.size === n - 1 || intact > t || this.waited >= MOMENT
  }

  private isInformed({ witnesses, needed }: Words): boolean {
    return witnesses.length >= needed && (witnesses.length === this.init.n - 1 || this.waited >= MOMENT)
  }

  private greet(peer: number, ask: boolean): void {
    this.setting.send(peer, { type: 'greeting', yours: this.marks.get(peer), ask })
  }

  private greeted(from: number, yours: Mark | undefined, ask: boolean): void {
    if (ask) this.greet(from, false)
    const heard = yours === undefined ? 'known' : this.lineage.hear(yours)
    if (heard !== 'known') {
      this.mark = undefined
      if (heard === 'forgotten' && !this.init.afresh && this.words === undefined) this.lose()
      this.save()
    }
    const { mark } = this
    if (mark !== undefined && isNewer(mark, yours)) this.setting.send(from, { type: 'mark', mark })
  }

  private keep(from: number, mark: Mark): void {
    if (!isNewer(mark, this.marks.get(from))) return
    this.marks.set(from, mark)
    this.step.marks.push([from, mark])
  }

  private lose(): void {
    this.waited = 0
    this.become(new Words(this.setting), undefined)
  }

  private mend(): void {
    const refill = new Refill(this.setting, {
      fetch: (id) => this.step.fetches.push(id),
      standingChanged: () => {
        this.step.standingChanged = true
      },
    })
    this.become(undefined, refill)
  }

  private become(words: Words | undefined, refill: Refill | undefined): void {
    this.words = words
    this.refill = refill
    this.mark = undefined
    this.step.standingChanged = true
    this.save()
  }

  private setOut(ids: string[]): void {
    this.out = new Set(ids)
    this.step.out = [...this.out]
  }

  private save(): void {
    this.step.record = { ...this.lineage.record, condition: this.kept }
  }
}
