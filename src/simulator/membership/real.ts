/** An ID that the real `Instance` decides. A traitor runs it too, heeds no gate, and speaks to some members only. */
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { sha256 } from '#sha256'
import { type Frame, frameHead, type Outgoing, readFrame } from '../../../protocols/core/frame.ts'
import { coinGroups, contains } from '../../../protocols/core/group.ts'
import type { Member } from '../../../protocols/core/scope.ts'
import type { Check } from '../../../protocols/core/verdicts.ts'
import { answerFetch, isFetchRequest } from '../../../protocols/halting/fetch.ts'
import { Instance, type InstanceEvent } from '../../../protocols/instance.ts'
import { range } from '../collections.ts'
import { dealFastCoinKeys } from '../fast-coin.ts'
import { type Contest, caseOf, type Part, type Step, type Topic } from './app.ts'
import type { Epoch } from './epoch.ts'
import type { Peer } from './peer.ts'
import type { World } from './world.ts'

type Journal = readonly (readonly InstanceEvent[])[]

export class RealContest implements Contest {
  /** By receiver: every frame so far. One that restarts is sent them all again. */
  readonly frames: InstanceEvent[][]
  readonly senders: Set<number>[]
  /** Whether the predicate accepts the values. */
  accepts: boolean

  private readonly members: Member[]
  private readonly traitors: RealPart[]
  private readonly favoured: readonly Peer[]

  constructor(
    readonly world: World,
    readonly epoch: Epoch,
    readonly topic: Topic,
  ) {
    const { n, committee } = epoch
    const { protocol, maxValueSize } = committee
    const fingerprint = fromString(committee.fingerprint, 'hex')
    const dealt = coinGroups(protocol, n).map((group) => ({
      group,
      keys: dealFastCoinKeys(group, world.random.word()),
    }))
    this.members = range(n).map((self) => {
      const own = dealt.filter(({ group }) => contains(group, self))
      const coinKeys = new Map(own.map(({ group, keys }) => [group.p, keys[self - group.first]]))
      return { protocol, n, self, fingerprint, maxValueSize, coinKeys, hash: sha256 }
    })
    this.frames = range(n).map(() => [])
    this.senders = range(n).map(() => new Set())
    this.accepts = topic.refused === 'never'
    this.favoured = epoch.members.filter(({ faulty }) => faulty || world.random.chance(0.7))
    this.traitors = world.traitors.helps ? epoch.faulty.map((peer) => this.join(peer, undefined)) : []
  }

  join(peer: Peer, saved: unknown): RealPart {
    return new RealPart(this, this.members[this.epoch.members.indexOf(peer)], saved as Journal | undefined)
  }

  advance(): void {
    for (const part of this.traitors) {
      if (!part.isDue(this.frames.some(({ length }) => length > 0))) continue
      part.step(part.proposed ? undefined : `a traitor in ${this.epoch.number}`).send()
      this.world.busy = true
    }
  }

  /** Every leader has failed at some member, or nothing else is left to happen. */
  relent(): void {
    this.accepts ||= this.topic.refused === 'at first'
  }

  post(from: number, outgoing: Outgoing): void {
    const { members, committee, number } = this.epoch
    const bytes = concat([frameHead(this.topic.id, outgoing, false), outgoing.body])
    const frame = readFrame(outgoing.protocol, bytes, committee.maxValueSize) as Frame
    for (const to of range(outgoing.to.n, outgoing.to.first)) {
      if (to === from || (members[from].faulty && !this.favoured.includes(members[to]))) continue
      this.world.busy = true
      if (isFetchRequest(frame)) {
        const { decision } = caseOf(members[to], this.topic.id)
        if (decision?.epoch === number)
          this.post(to, answerFetch(from, frame, fromString(decision.value), sha256))
      } else {
        this.frames[to].push({ type: 'frame', from, frame })
        this.senders[to].add(from)
      }
    }
  }
}

class RealPart implements Part {
  private readonly instance: Instance
  /** How many of its frames it has taken up. */
  private taken = 0
  private events: InstanceEvent[] = []
  /** Frames that were too far ahead. They come again with the next step. */
  private early: InstanceEvent[] = []
  private accepted = false

  constructor(
    private readonly contest: RealContest,
    private readonly member: Member,
    private journal: Journal = [],
  ) {
    this.instance = new Instance(member, contest.topic.id)
    for (const record of journal) this.instance.step(record)
    this.answer(this.instance.doubts())
  }

  get proposed(): boolean {
    return this.instance.proposed
  }

  get voting(): boolean {
    return this.instance.voting
  }

  get halted(): boolean {
    return this.instance.halted
  }

  get decision(): string | undefined {
    return this.instance.decision && toText(this.instance.decision)
  }

  /** As in the engine, it takes a call or the frames of t + 1 members to open an instance. */
  isDue(called: boolean): boolean {
    const { contest, instance, member } = this
    if (!called && contest.senders[member.self].size <= contest.epoch.t) return false
    const news = this.events.length > 0 || this.taken < contest.frames[member.self].length
    return news || this.accepted !== contest.accepts || instance.wantedPass !== undefined
  }

  tick(): void {
    this.contest.relent()
    if (this.instance.behind || this.instance.impatient) this.events.push({ type: 'nudge' })
  }

  step(proposal: string | undefined): Step {
    const { contest, instance, member, voting } = this
    const { random, referee } = contest.world
    const frames = contest.frames[member.self]
    if (this.accepted !== contest.accepts) this.answer(instance.doubts())
    const events = [...this.events.splice(0), ...this.early, ...frames.slice(this.taken)]
    this.taken = frames.length
    if (proposal !== undefined) events.push({ type: 'proposal', value: fromString(proposal) })
    if ((instance.behind || instance.impatient) && random.chance(0.3)) events.push({ type: 'nudge' })
    if (instance.wantedPass !== undefined && random.chance()) {
      events.push({ type: 'pass' })
      referee.reached.add('began a pass of the real agreement')
    }
    const { record, sends, checks, early } = instance.step(events)
    this.early = events.filter(
      (one) => one.type === 'frame' && early.includes(one.from) && !record.includes(one),
    )
    if (record.length > 0) this.events.push(...this.early.splice(0))
    this.answer(checks)
    if (voting && !instance.voting) contest.relent()
    this.journal = [...this.journal, record]
    const send = (): void => {
      for (const outgoing of sends) contest.post(member.self, outgoing)
    }
    return { saved: this.journal, send }
  }

  private answer(checks: readonly Check[]): void {
    this.accepted = this.contest.accepts
    for (const { check } of checks) this.events.push({ type: 'verdict', check, valid: this.accepted })
  }
}
