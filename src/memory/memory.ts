/** Drives the guard: its record goes to the ledger, and then its messages are signed and sent. */
import { randomBytes } from '@libp2p/crypto'
import type { PrivateKey } from '@libp2p/interface'
import { toString as toText } from 'uint8arrays/to-string'
import { type Frame, note } from '../../protocols/core/frame.ts'
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { Plain, SubProtocol } from '../../protocols/core/sub-protocol.ts'
import type { Committee } from '../committee/committee.ts'
import { SplitError } from '../errors.ts'
import { Allowance } from '../network/allowance.ts'
import type { Network } from '../network/network.ts'
import type { Problem } from '../problem.ts'
import type { Ledger } from '../store/ledger.ts'
import { Guard } from './guard.ts'
import { ID_RATE, MESSAGE_COST, PAGE, RENEWAL_MS_PER_MEMBER, TICK_MS } from './limits.ts'
import type { Mark } from './lineage.ts'
import { DecidedList, replyTo, WordsList } from './lists.ts'
import type { MemoryMessage } from './messages.pb.ts'
import { problemsOf } from './problems.ts'
import { Restoration } from './restoration.ts'
import { isBlank, load, loadRestoration, save, saveRestoration } from './stored.ts'
import type { Condition, Message, Request, Standing } from './types.ts'
import { fromWire, MEMORY, signedBytes, toWire } from './wire.ts'

export type { Standing }

export const MEMORY_PROTOCOLS: readonly SubProtocol[] = [MEMORY]

/** How long a recovery stays among the problems, so that one which took a second is seen too. */
const NOTICE_MS = 600_000

/** A fresh start takes its era from the date. A clock that is far ahead must leave room in 32 bits for more. */
const LAST_FRESH_ERA = 2 ** 32 - 2 ** 20

/** What the memory needs of the engine. */
export interface Instances {
  /** The open instances. */
  status(): { readonly id: string }[]
  /** The instances that have not halted here and hold numbered messages of `member`. */
  wordsOf(member: number): string[]
  /** `standing` may now give other answers. */
  standingChanged(): void
  owns(id: string): boolean
  isDecided(id: string): boolean
  /** In an order that stays the same as more are decided. */
  decidedIds(): AsyncIterable<string>
  decision(id: string): Promise<unknown>
}

interface MemoryInit {
  readonly member: Member
  readonly committee: Committee
  readonly privateKey: PrivateKey
  readonly ledger: Ledger
  readonly network: Network
  readonly afresh: boolean
  readonly ranBefore: boolean
  logIsBehind(): boolean
  /** `admits` has become true of the member, whose frames were dropped until now. */
  admitted(member: number): void
  fault(fault: Fault): void
  failed(error: Error): void
}

interface Running {
  readonly guard: Guard
  readonly restoration: Restoration
  readonly instances: Instances
  /** By member. */
  readonly peers: readonly {
    readonly allowance: Allowance
    readonly words: WordsList
    readonly list: DecidedList
  }[]
}

export class Memory {
  private readonly peerIds: string[]
  private readonly t: number
  private readonly signatures = new WeakMap<Mark, Promise<Uint8Array>>()
  private running: Running | undefined
  private ticker: ReturnType<typeof setInterval> | undefined
  /** Runs for a while after each renewal. */
  private pause: ReturnType<typeof setTimeout> | undefined
  private spokeInPause = false
  /** Whether peers' marks are in the ledger that no write may have taken. */
  private unwritten = false
  private advancing = false
  /** From a loss until the log has its entries back, which come after its slots' decisions. */
  private recovering = false
  private recoveredAt = -Infinity

  constructor(private readonly init: MemoryInit) {
    this.peerIds = init.committee.members.map(({ peerId }) => peerId)
    this.t = committeeGroup(init.member.protocol, init.member.n).t
  }

  /** Once the ledger is open. Its first write will show that this member has run. */
  async start(instances: Instances): Promise<void> {
    const { member, ledger, afresh, ranBefore } = this.init
    const restoration = new Restoration(this.t, loadRestoration(ledger), await isBlank(ledger))
    const guard = new Guard({
      n: member.n,
      t: this.t,
      self: member.self,
      storeless: !ledger.durable,
      run: toText(randomBytes(8), 'hex'),
      stored: load(ledger, this.peerIds),
      afresh,
      freshEra: Math.min(Math.floor(Date.now() / 1000), LAST_FRESH_ERA),
      ranBefore,
      owns: (id) => instances.owns(id),
      isDecided: (id) => instances.isDecided(id),
    })
    const peers = this.peerIds.map((_, peer) => {
      const allowance = new Allowance(ID_RATE, 2 * ID_RATE)
      const words = new WordsList(() => instances.wordsOf(peer), allowance)
      return { allowance, words, list: new DecidedList(() => instances.decidedIds()) }
    })
    this.running = { guard, restoration, instances, peers }
    save(ledger, this.peerIds, guard.advance())
  }

  stop(): void {
    clearInterval(this.ticker)
    clearTimeout(this.pause)
    for (const { list } of this.running?.peers ?? []) list.close()
    this.running = undefined
  }

  get intact(): boolean {
    return this.running?.guard.condition === 'intact'
  }

  standing(id: string): Standing {
    return this.running?.guard.standing(id) ?? 'wait'
  }

  /** Whether the frames of `member` may be taken: it is not on the other side of a restoration. */
  admits(member: number): boolean {
    return this.running?.restoration.admits(member) ?? true
  }

  /** This member is about to say something that it must remember. Call it before `ledger.afterWrite`. */
  spoke(): void {
    this.spokeInPause = this.pause !== undefined
    if (this.spokeInPause || this.running === undefined) return
    this.pause = setTimeout(() => {
      this.pause = undefined
      if (this.spokeInPause) this.spoke()
    }, RENEWAL_MS_PER_MEMBER * this.init.member.n)
    this.drive(({ guard }) => guard.renew())
  }

  /** The engine holds `id` back, because its standing is `wait`. */
  held(id: string): void {
    this.running?.guard.held(id)
    if (this.advancing) return
    // All that are held in one turn share a query.
    this.advancing = true
    queueMicrotask(() => {
      this.advancing = false
      this.drive(() => {})
    })
  }

  linkOpened(member: number): void {
    this.drive(({ guard }) => {
      this.ticker ??= setInterval(() => this.drive((running) => this.tick(running)), TICK_MS)
      guard.linkOpened(member)
    })
  }

  receive(from: number, frame: Frame): void {
    const allowance = this.running?.peers[from].allowance
    if (!allowance?.available) return
    const fields = frame.message as Plain<MemoryMessage>
    const read = frame.id === '' ? fromWire(fields) : undefined
    allowance.spend(MESSAGE_COST)
    if (read === undefined) this.init.fault({ member: from, kind: 'malformed', protocol: MEMORY.name })
    else if (this.hear(from, toText(fields.restoration))) this.attempt(this.take(from, ...read))
  }

  problems(): Problem[] {
    if (this.running === undefined) return []
    const { guard, restoration, instances } = this.running
    const { member, ledger, afresh } = this.init
    const open = guard.out.size > 0 ? instances.status() : []
    const losses = problemsOf({
      guard,
      t: this.t,
      self: member.self,
      peerIds: this.peerIds,
      storeless: !ledger.durable,
      afresh,
      recovering: this.recovering,
      recovered: performance.now() - this.recoveredAt < NOTICE_MS,
      out: open.map(({ id }) => id).filter((id) => guard.out.has(id)),
    })
    return [...restoration.problems(this.peerIds), ...losses]
  }

  /** Whether a message that names this restoration may be taken. */
  private hear(from: number, name: string): boolean {
    const { restoration } = this.running as Running
    const outcome = restoration.hear(from, name)
    if (outcome === 'left') this.init.failed(new SplitError(restoration.farewell(this.peerIds)))
    else if (outcome === 'admitted') this.init.admitted(from)
    else if (outcome === 'adopted') {
      saveRestoration(this.init.ledger, restoration.own)
      for (const peer of this.peerIds.keys()) {
        if (!restoration.admits(peer)) continue
        this.linkOpened(peer)
        this.init.admitted(peer)
      }
    }
    return restoration.admits(from)
  }

  private async take(from: number, condition: Condition, message: Message): Promise<void> {
    if (message.type === 'list' || message.type === 'query') return this.answer(from, message)
    if (message.type === 'greeting' && message.yours !== undefined) {
      this.running?.peers[from].allowance.spend(PAGE)
      if (!(await this.isOwn(message.yours))) {
        return this.init.fault({ member: from, kind: 'invalid', protocol: MEMORY.name })
      }
    }
    this.drive(({ guard }) => guard.receive(from, condition, message))
  }

  private async answer(to: number, request: Request): Promise<void> {
    if (this.running === undefined) return
    const { guard, instances, peers } = this.running
    const { allowance, words, list } = peers[to]
    allowance.spend(request.type === 'query' ? request.ids.length : PAGE)
    let answer: Message | undefined
    if (request.type === 'query') answer = replyTo(request.ids, (id) => instances.isDecided(id))
    else if (request.list === 'words') answer = words.page(request.after)
    else answer = await list.page(request.after)
    if (answer !== undefined) await this.send(to, guard.condition, answer)
  }

  private tick({ guard, peers }: Running): void {
    guard.tick()
    if (this.recovering && guard.condition === 'intact' && !this.init.logIsBehind()) {
      this.recovering = false
      this.recoveredAt = performance.now()
    }
    for (const { list } of peers) list.tick()
    if (this.unwritten) this.init.ledger.afterWrite(() => {})
    this.unwritten = false
  }

  private drive(input: (running: Running) => void): void {
    const { running } = this
    if (running === undefined) return
    try {
      input(running)
      this.advance(running)
    } catch (error) {
      this.init.failed(error as Error)
    }
  }

  private advance({ guard, instances }: Running): void {
    const { ledger } = this.init
    const step = guard.advance()
    const { condition } = guard
    this.recovering ||= guard.words !== undefined || guard.refill !== undefined
    save(ledger, this.peerIds, step)
    this.unwritten ||= step.marks.length > 0
    if (step.record !== undefined || step.sends.length > 0) {
      ledger.afterWrite(() => {
        for (const [to, message] of step.sends) this.attempt(this.send(to, condition, message))
      })
    }
    for (const id of step.fetches) {
      const fetched = (): void => this.drive(() => guard.fetched(id))
      instances.decision(id).then(fetched, fetched)
    }
    if (step.standingChanged) instances.standingChanged()
  }

  private async send(to: number, condition: Condition, message: Message): Promise<void> {
    const signed = message.type === 'mark' ? { ...message, mark: await this.sign(message.mark) } : message
    if (this.running === undefined) return
    this.init.network.send('', note(MEMORY, to, toWire(condition, signed, this.running.restoration.own)))
  }

  private async sign(mark: Mark): Promise<Mark> {
    const { privateKey, member } = this.init
    const signature =
      this.signatures.get(mark) ?? Promise.resolve(privateKey.sign(signedBytes(member.fingerprint, mark)))
    this.signatures.set(mark, signature)
    return { ...mark, signature: await signature }
  }

  private async isOwn(mark: Mark): Promise<boolean> {
    const { privateKey, member } = this.init
    try {
      const signature = mark.signature ?? new Uint8Array(0)
      return await privateKey.publicKey.verify(signedBytes(member.fingerprint, mark), signature)
    } catch {
      // libp2p throws at a signature of the wrong length.
      return false
    }
  }

  /** Reading the store or signing can fail, and so does a read that the end of the session cuts short. */
  private attempt(work: Promise<void>): void {
    work.catch((error: Error) => this.running && this.init.failed(error))
  }
}
