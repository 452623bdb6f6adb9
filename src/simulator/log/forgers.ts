/**
 * The traitors' attacks on pruning. They sign points that they have not stored, refuse true ones, gather
 * signatures to make members jump for nothing, and show points that are false. As sources they alter,
 * shorten and withhold pages, say that they have pruned, and offer a snapshot of their own making.
 */
import type { Signature } from '../../log/cut.ts'
import { Cursor, NO_HASH, NUMBER_SIZE } from '../../log/fields.ts'
import { Lasting } from '../../log/lasting.ts'
import { encodeSigned, type Point, pointStatement, readName } from '../../log/point.ts'
import type { LogMessage } from '../../log/ports.ts'
import { encodeRequest } from '../../log/witness.ts'
import { Ledger } from '../../store/ledger.ts'
import { Server } from '../../transfer/server.ts'
import { decodeAnswer, decodeQuestion, encodeAnswer, NEVER } from '../../transfer/wire.ts'
import { range } from '../collections.ts'
import { fastSign } from './fakes.ts'
import type { Honest } from './honest.ts'
import type { World } from './world.ts'

type Habit = 'serve' | 'alter' | 'shorten' | 'deny' | 'creep' | 'silent'
const HABITS: readonly Habit[] = ['serve', 'alter', 'shorten', 'deny', 'creep', 'silent']

export class Forgers {
  /** Holds their false snapshots. */
  private readonly own: Lasting
  /** Undefined if they choose afresh each time. */
  private readonly habit: Habit | undefined
  private readonly signs: boolean
  private gathered: { point: Point; signatures: Map<number, Uint8Array> } | undefined

  constructor(
    private readonly world: World,
    private readonly members: readonly Honest[],
    private readonly tell: (self: number, to: number, message: LogMessage) => void,
  ) {
    const decisions = { get: () => undefined, drop: () => {} }
    this.own = new Lasting(world.termsOf(0), {
      disk: new Ledger(undefined, () => {}),
      decisions,
      judge: () => true,
    })
    this.habit = world.random.chance(0.3) ? undefined : world.random.pick(HABITS)
    this.signs = world.random.chance(0.8)
  }

  start(): void {
    const { random, plan } = this.world
    if (plan.story !== 'pruning') return
    for (const _ of range(3)) {
      const [self] = plan.faulty
      this.world.at(self, (plan.span + 60) * random.fraction(), () => this.gather(self))
    }
  }

  receive(self: number, from: number, { sign, vote, stuck }: LogMessage): void {
    if (sign !== undefined) this.vote(self, from, sign)
    if (stuck && this.world.random.chance(0.7)) this.show(self, from)
    const { gathered } = this
    if (vote?.signature === undefined || gathered === undefined) return
    if (`${vote.about}` === `${encodeRequest(gathered.point)}`) gathered.signatures.set(from, vote.signature)
  }

  answer(from: number, bytes: Uint8Array): Uint8Array | undefined {
    const { random } = this.world
    const habit = this.habit ?? random.pick(HABITS)
    const question = decodeQuestion(bytes)
    const source = this.furthest
    if (question === undefined || source === undefined || habit === 'silent') return undefined
    const { snapshots } = this.own
    if (question.kind === 'snapshots') {
      const index = source.lasting.history.written.length
      snapshots.save({ index, bytes: new Uint8Array(2 * index).fill(255) }, () => {})
      this.world.referee.reached.add('offered a false snapshot')
    }
    if (question.kind === 'snapshots' || (question.kind === 'pieces' && snapshots.holds(question.snapshot)))
      return encodeAnswer(new Server(this.own).answer('', question))
    if (habit === 'deny' || habit === 'creep')
      return encodeAnswer({ items: [], keptFrom: habit === 'deny' ? NEVER : question.from + 1 })
    const answer = source.answer(from, bytes)
    const { items = [], keptFrom = 0 } = (answer && decodeAnswer(answer)) ?? {}
    if (habit === 'alter' && items.length > 0) random.pick(items)[1] ^= 1
    return encodeAnswer({ items: habit === 'shorten' ? items.slice(0, 1) : items, keptFrom })
  }

  private vote(self: number, from: number, about: Uint8Array): void {
    const { random } = this.world
    const cursor = new Cursor(about)
    const asker = this.members.find((member) => member.self === from)
    const point = asker?.lasting.history.pointAt(cursor.number(NUMBER_SIZE))
    if (this.signs && point !== undefined) {
      const signature = this.sign(self, { ...point, snapshot: cursor.more ? readName(cursor) : undefined })
      this.tell(self, from, { vote: { about, signature } })
    } else if (random.chance(0.3)) this.tell(self, from, { vote: { about, signature: Uint8Array.of(0) } })
    else if (random.chance()) this.tell(self, from, { vote: { about, refusal: 1 + random.below(3) } })
  }

  private gather(self: number): void {
    const { history, snapshots } = this.furthest?.lasting ?? this.own
    const present = history.pointAt(history.written.slots)
    if (present === undefined) return
    const point = { ...present, snapshot: snapshots.newest }
    const { faulty, honest, n, t } = this.world.plan
    if ((this.gathered?.signatures.size ?? 0) >= n - t) return
    this.gathered = { point, signatures: new Map(faulty.map((member) => [member, this.sign(member, point)])) }
    for (const member of honest) this.tell(self, member, { sign: encodeRequest(point), demand: point.length })
  }

  /** The point that they have gathered, or a false one with its signatures, or with theirs alone. */
  private show(self: number, to: number): void {
    const { random, plan, referee } = this.world
    const { history } = this.furthest?.lasting ?? this.own
    const base = this.gathered?.point ?? history.pointAt(history.written.slots)
    if (base === undefined) return
    const genuine = this.gathered !== undefined && random.chance(0.6)
    const point = genuine ? base : { ...base, slots: base.slots + 3 }
    const theirs = plan.faulty.map((member): Signature => [member, this.sign(member, point)])
    const doubled = range(plan.n - plan.t).map((place) => theirs[place % theirs.length])
    const gathered = [...(this.gathered?.signatures ?? [])].slice(0, plan.n - plan.t)
    const signatures = (genuine ? gathered : random.pick([theirs, doubled, gathered])).sort(
      ([a], [b]) => a - b,
    )
    if (!genuine) referee.reached.add('showed a false point')
    this.tell(self, to, { point: encodeSigned({ fingerprint: NO_HASH, point, signatures }) })
  }

  private sign(member: number, point: Point): Uint8Array {
    return fastSign(member, pointStatement(NO_HASH, point))
  }

  private get furthest(): Honest | undefined {
    const slotsOf = ({ lasting }: Honest): number => lasting.history.written.slots
    return this.members.filter(({ self }) => this.world.isUp(self)).sort((a, b) => slotsOf(b) - slotsOf(a))[0]
  }
}
