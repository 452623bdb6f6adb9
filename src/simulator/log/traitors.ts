/**
 * The faulty members, who share their keys and all that they hear. As authors they fork, withhold,
 * flood and offer what is invalid. As signers they sign without storing, refuse good entries, feign
 * being crowded or stay silent. They supply nothing or the wrong thing, and lie about their logs.
 */
import { toBitmap } from '../../../protocols/core/bitmap.ts'
import { equalBytes } from '../../../protocols/core/bytes.ts'
import { type Batch, encodeList, leafOf, makeBatch, readBatch } from '../../log/batch.ts'
import {
  type Certificate,
  certify,
  decodeCut,
  encodeCut,
  type Signature,
  statementOf,
} from '../../log/cut.ts'
import { NO_HASH } from '../../log/fields.ts'
import type { Answer, LogMessage, Terms } from '../../log/ports.ts'
import { range } from '../collections.ts'
import { fastSign } from './fakes.ts'
import { Forgers } from './forgers.ts'
import type { Honest } from './honest.ts'
import type { Message, Party, World } from './world.ts'

type Habit = 'sign' | 'refuse' | 'crowd' | 'forge' | 'silent'
const HABITS: readonly Habit[] = ['sign', 'sign', 'refuse', 'crowd', 'forge', 'silent']

interface Own {
  readonly batch: Batch
  readonly signatures: Map<number, Uint8Array>
}

export class Traitors {
  /** Valid entries that an honest member has been given, and that must spread. */
  readonly owed: Uint8Array[] = []

  private readonly terms: Terms
  private readonly forgers: Forgers
  private readonly own: Own[] = []
  /** The valid ones that they have made or seen. */
  private readonly certificates: Certificate[] = []
  private readonly entries: Uint8Array[] = []
  /** Undefined if they choose afresh each time. */
  private readonly habit: Habit | undefined
  private movesLeft: number

  constructor(
    private readonly world: World,
    members: readonly Honest[],
  ) {
    const { random, plan } = world
    this.terms = world.termsOf(0)
    this.forgers = new Forgers(world, members, (self, to, message) => this.tell(self, to, message))
    this.habit = plan.lateStart > 0 ? 'sign' : random.chance(0.3) ? undefined : random.pick(HABITS)
    this.movesLeft = plan.story === 'orphan' ? 0 : random.pick(plan.appends === 0 ? [4] : [0, 0, 2, 5, 9])
  }

  party(self: number): Party {
    return {
      self,
      life: 0,
      receive: (from, message) => this.receive(self, from, message),
      answer: (from, question) => this.forgers.answer(from, question),
      turn: () => {},
    }
  }

  start(): void {
    const { world } = this
    const { random, plan, referee } = world
    if (plan.faulty.length === 0) return
    this.forgers.start()
    if (plan.story === 'orphan') {
      this.owed.push(referee.newEntry(plan.honest))
      const [[self], to] = [plan.faulty, [random.pick(plan.honest)]]
      this.offer(self, undefined, this.owed, to)
      // As if it had come back without its store.
      const replace = (): void => this.offer(self, undefined, [referee.newEntry(plan.honest)], to)
      if (plan.slow < 0 && random.chance()) world.at(self, 100, replace)
    }
    for (const _ of range(Math.ceil(this.movesLeft / 2))) {
      const self = random.pick(plan.faulty)
      world.at(self, plan.span * random.fraction(), () => this.move(self))
    }
  }

  /** A proposal: stale tips, forks that seemed orphaned, and now and then a certificate without a quorum. */
  cut(): Uint8Array {
    const { random } = this.world
    const byLane = new Map<number, Certificate>()
    for (const certificate of this.certificates)
      if (random.chance()) byLane.set(certificate.lane, certificate)
    if (this.own.length > 0 && random.chance(0.2)) {
      const forged = this.forge(random.pick(this.own))
      byLane.set(forged.lane, forged)
    }
    return encodeCut([...byLane.values()])
  }

  private move(self: number, base?: Own): void {
    const { random, plan, referee } = this.world
    if (this.movesLeft-- <= 0) return
    const mine = this.own.filter(({ batch }) => batch.outline.lane === self)
    const parent = base ?? (mine.length > 0 && random.chance(0.6) ? random.pick(mine) : undefined)
    const entry = (): Uint8Array => {
      if (plan.story === 'barren' || random.chance(0.12)) return referee.newEntry([])
      const old = this.entries.length > 0 && random.chance(0.2)
      return old ? random.pick(this.entries) : referee.newEntry(plan.honest)
    }
    const flood = random.chance(0.06)
    if (flood) referee.reached.add('flooded a lane')
    for (const _ of range(flood ? 14 : 1)) {
      this.offer(self, parent, range(flood ? 1 : random.pick([0, 1, 1, 1, 2])).map(entry), this.audience())
    }
  }

  private offer(
    lane: number,
    parent: Own | undefined,
    values: readonly Uint8Array[],
    to: readonly number[],
  ): void {
    const { height, hash } = parent?.batch.outline ?? { height: 0, hash: NO_HASH }
    const entries = values.map((value) => ({ value, leaf: leafOf(this.terms, value) }))
    const batch = makeBatch(this.terms.hash, { lane, height: height + 1, parent: hash }, entries)
    const signatures = new Map(this.world.plan.faulty.map((member) => [member, this.sign(member, batch)]))
    this.own.push({ batch, signatures })
    if (signatures.size >= this.terms.quorum) this.certificates.push(certify(batch.outline, signatures))
    for (const member of to) this.world.send(lane, member, { stream: 1, body: { batch: batch.bytes } })
  }

  private receive(self: number, from: number, { stream, body }: Message): void {
    const { world } = this
    const { random } = world
    if (world.plan.story === 'orphan') return
    if (stream === 1 && body.batch !== undefined) this.answer(self, from, body.batch)
    if (stream !== 0) return
    this.forgers.receive(self, from, body)
    if (body.tips !== undefined) this.certificates.push(...(decodeCut(body.tips, this.terms) ?? []))
    if (body.answer?.signature !== undefined)
      this.signed(self, from, body.answer.batch, body.answer.signature)
    if (body.sync !== undefined && this.habit !== 'silent') {
      this.tell(self, from, { claim: { round: body.sync, slots: random.pick([0, 0, 0, 1000]) } })
    }
    if (body.wants !== undefined && random.chance(0.7)) {
      const batches = this.own.filter(() => random.chance(0.3)).map(({ batch }) => batch.bytes)
      world.send(self, from, { stream: 2, body: { batches: encodeList(batches.reverse()) } })
    }
  }

  private answer(self: number, author: number, bytes: Uint8Array): void {
    const batch = readBatch(this.terms, bytes)
    const habit = this.habit ?? this.world.random.pick(HABITS)
    if (batch === undefined || habit === 'silent') return
    const { hash, count } = batch.outline
    const answer: Answer = { batch: hash }
    if (count > 0) this.entries.push(bytes.subarray(-2))
    if (habit === 'refuse') answer.refused = toBitmap(range(this.world.random.chance(0.9) ? count : 0))
    else if (habit === 'forge') answer.signature = Uint8Array.of(0)
    else if (habit === 'crowd' && count > 0) answer.crowded = true
    else answer.signature = this.sign(self, batch)
    this.tell(self, author, { answer })
  }

  private signed(self: number, from: number, hash: Uint8Array, signature: Uint8Array): void {
    const { random, referee } = this.world
    const own = this.own.find(({ batch }) => equalBytes(batch.outline.hash, hash))
    if (own === undefined || own.signatures.size === this.terms.quorum) return
    if (own.signatures.set(from, signature).size < this.terms.quorum) return
    const certificate = certify(own.batch.outline, own.signatures)
    const { lane, height } = certificate
    if (this.certificates.some((other) => other.lane === lane && other.height === height)) {
      referee.reached.add('certified a fork')
    }
    this.certificates.push(certificate)
    const tips = encodeCut([random.chance(0.9) ? certificate : this.forge(random.pick(this.own))])
    if (random.chance(0.7)) for (const member of this.audience()) this.tell(self, member, { tips })
    if (random.chance(0.7)) this.move(self, own)
  }

  private forge({ batch }: Own): Certificate {
    const { faulty, honest } = this.world.plan
    const signatures = faulty.map((member): Signature => [member, this.sign(member, batch)])
    const [[first, genuine]] = signatures
    return certify(batch.outline, [...signatures, [this.world.random.pick([first, honest[0]]), genuine]])
  }

  private sign(member: number, { outline }: Batch): Uint8Array {
    return fastSign(member, statementOf(this.terms.fingerprint, outline))
  }

  private tell(self: number, to: number, message: LogMessage): void {
    const slots = this.world.random.pick([0, 0, 1, 1000])
    this.world.send(self, to, {
      stream: 0,
      body: { head: { slots, length: slots, digest: NO_HASH }, ...message },
    })
  }

  private audience(): number[] {
    const { random, plan } = this.world
    if (plan.story === 'whisper') return plan.honest.slice(-1)
    return random.shuffled(plan.honest).slice(0, random.pick([1, 1, 2, plan.n]))
  }
}
