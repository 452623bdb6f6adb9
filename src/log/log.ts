/**
 * The ordered log: slot after slot decides a batch, and the log is their entries without repeats.
 *
 * This file connects the sequencer's rules to the engine, the ledger and the network. Whatever happens
 * only changes state and asks for a `turn`, which then does all that has become due, so that the
 * entries of one turn of the event loop share a frame and a batch.
 */

import type { PrivateKey } from '@libp2p/interface'
import type { Frame } from '../../protocols/core/frame.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { FaultKind, Plain, SubProtocol } from '../../protocols/core/sub-protocol.ts'
import type { Committee } from '../committee/committee.ts'
import type { Engine } from '../engine/engine.ts'
import type { Tenant } from '../engine/tenant.ts'
import { InvalidValueError, NotRunningError, ValueTooLargeError } from '../errors.ts'
import type { Memory } from '../memory/memory.ts'
import type { Network } from '../network/network.ts'
import { afterReads } from '../platform/after-reads.ts'
import type { Problem } from '../problem.ts'
import { damaged, type Ledger } from '../store/ledger.ts'
import { Appends } from './appends.ts'
import { decodeBatch, type Entry, encodeBatch, identify, LENGTH_SIZE } from './batch.ts'
import { Checker } from './checker.ts'
import { Gossip, LOG } from './gossip.ts'
import { History } from './history.ts'
import { Intake } from './intake.ts'
import type { LogMessage } from './messages.pb.ts'
import type { Pool } from './pool.ts'
import { Readers } from './reader.ts'
import { Sequencer } from './sequencer.ts'
import { isSlotName, LOG_LETTER, slotInstance } from './slots.ts'
import type { LogEntry, LogOptions, LogStatus } from './types.ts'

export const LOG_PROTOCOLS: readonly SubProtocol[] = [LOG]

/** The timer only ever resends, and runs only while something waits. */
const TICK_MS = 500

/**
 * One entry of this member's last proposal. A restart empties the pool but reopens the slot, and
 * without an entry to show for it this member could never bring the others in.
 */
const OPENER_KEY = 'log/opener'

interface LogInit {
  readonly member: Member
  readonly committee: Committee
  readonly privateKey: PrivateKey
  readonly enabled: boolean
  readonly memory: Memory
  readonly engine: Engine
  readonly ledger: Ledger
  readonly network: Network
  /** The app's predicate of an entry. Never rejects. */
  predicate(value: Uint8Array): boolean | Promise<boolean>
  fault(fault: Fault): void
  failed(error: Error): void
}

export class OrderedLog implements Tenant {
  readonly letter = LOG_LETTER
  readonly owns = isSlotName
  readonly admits = (name: string): boolean => this.sequencer.admit(Number(name))

  private readonly sequencer: Sequencer
  private readonly pool: Pool
  private readonly history: History
  private readonly checker: Checker
  private readonly intake: Intake
  private readonly gossip: Gossip
  private readonly appends: Appends
  private readonly readers: Readers
  /** Loaded: the store can be read. Running: the engine has taken up its journal too. */
  private state: 'new' | 'loaded' | 'running' | 'stopped' = 'new'
  private turnDue = false
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(private readonly init: LogInit) {
    const { member, engine, ledger, network, enabled } = init
    const predicate = async (value: Uint8Array): Promise<boolean> => enabled && init.predicate(value)
    this.sequencer = new Sequencer(member)
    this.pool = this.sequencer.pool
    this.history = new History(ledger, (slot) => engine.journal.decision(slotInstance(slot)))
    this.checker = new Checker({ predicate, isKnown: (key) => this.isKnown(key) })
    this.intake = new Intake(this.pool, (key) => this.isKnown(key))
    this.gossip = new Gossip(network, this.sequencer, this.intake, member)
    this.appends = new Appends(this.pool, member.self, () => this.turnSoon())
    this.readers = new Readers(this.history)
  }

  /** Once the ledger is open. */
  load(): void {
    const { ledger, member } = this.init
    this.history.load()
    this.sequencer.slot = this.history.written.slots
    const opener = ledger.get(OPENER_KEY)
    const entry = opener && identify(opener)
    if (entry !== undefined && !this.isKnown(entry.key)) this.pool.add(member.self, entry)
    if (this.state === 'new') this.state = 'loaded'
  }

  /** Once the engine has restored its instances. */
  start(): void {
    if (this.state === 'loaded') this.state = 'running'
    this.turnSoon()
  }

  stop(reason: Error): void {
    this.state = 'stopped'
    clearTimeout(this.timer)
    this.appends.stop(reason)
    this.readers.stop(reason)
  }

  status(): LogStatus {
    return { length: this.history.written.length, waiting: this.pool.size + this.appends.size }
  }

  problems(): Problem[] {
    return []
  }

  append(value: Uint8Array, signal?: AbortSignal): number | Promise<number> {
    const { member } = this.init
    checkSize(value, member.maxValueSize)
    this.throwUnlessRunning()
    signal?.throwIfAborted()
    // A copy, so that the caller may use its array again.
    const entry = identify(new Uint8Array(value))
    const index = this.history.indexOf(entry.key)
    if (index === undefined) {
      this.appends.join(entry, async () => this.pool.has(entry.key) || this.checker.checkEntry(entry))
    } else if (index < this.history.written.length) return index
    return this.appends.wait(entry.key, signal)
  }

  read(options: LogOptions): AsyncIterable<LogEntry> {
    const { from = 0 } = options
    if (!Number.isSafeInteger(from) || from < 0) {
      throw new TypeError('from must be a whole number of at least 0.')
    }
    this.throwUnlessRunning()
    return this.readers.read(options)
  }

  async validate(_: string, batch: Uint8Array): Promise<boolean> {
    try {
      return this.state !== 'stopped' && (await this.checker.checkBatch(batch))
    } catch (error) {
      this.init.failed(error as Error)
      return false
    }
  }

  opened(name: string): void {
    this.sequencer.opened(Number(name))
    this.turnSoon()
  }

  decided(name: string): void {
    this.sequencer.decided(Number(name))
    this.turnSoon()
  }

  linkOpened(member: number): void {
    this.gossip.linkOpened(member)
    this.turnSoon()
  }

  receive(from: number, frame: Frame): void {
    const { slots, entries, again } = frame.message as Plain<LogMessage>
    const values = decodeBatch(entries)
    if (this.state !== 'running') return
    if (entries.length > this.init.member.maxValueSize) this.blame(from, 'oversized')
    else if (values === undefined || frame.id !== '') this.blame(from, 'malformed')
    else {
      this.sequencer.heard(from, slots)
      if (again) this.gossip.askedAgain(from)
      const { fresh, complete } = this.intake.reserve(from, values)
      if (!complete) this.gossip.dropped(from)
      this.admit(from, fresh).catch(this.init.failed)
      this.turnSoon()
    }
  }

  private async admit(from: number, fresh: Entry[]): Promise<void> {
    const { pool, sequencer } = this
    const { slot } = sequencer
    const verdicts = await Promise.all(fresh.map((entry) => this.checker.checkEntry(entry)))
    if (this.state !== 'running') return
    fresh.forEach((entry, place) => {
      pool.loads[from].remove(entry.value)
      if (verdicts[place] && (sequencer.slot === slot || !this.isKnown(entry.key))) pool.add(from, entry)
      if (!verdicts[place]) this.blame(from, 'invalid')
    })
    this.turnSoon()
  }

  private turnSoon(): void {
    if (this.turnDue) return
    this.turnDue = true
    afterReads(() => {
      this.turnDue = false
      try {
        if (this.state === 'running') this.turn()
      } catch (error) {
        this.init.failed(error as Error)
      }
    })
  }

  private turn(): void {
    const { engine } = this.init
    // One slot a write, so that a long backlog is not held in memory all at once.
    if (this.history.written.slots === this.sequencer.slot) this.applyNext()
    this.appends.release()
    this.gossip.flush()
    this.propose()
    for (const id of this.sequencer.takeFetches().map(slotInstance)) {
      // The decision comes through `decided`, and a failure through `stop`.
      if (!engine.journal.isDecided(id)) engine.decision(id).catch(() => {})
    }
    if (this.pool.size > 0 || this.gossip.indebted) this.timer ??= setTimeout(() => this.tick(), TICK_MS)
  }

  private tick(): void {
    this.timer = undefined
    this.gossip.resend()
    this.sequencer.tick()
    this.turnSoon()
  }

  private applyNext(): void {
    const { sequencer, appends } = this
    const batch = this.init.engine.journal.decision(slotInstance(sequencer.slot))
    if (batch === undefined) return
    const entries = this.checker.entriesOf(batch)
    if (entries === undefined) throw damaged(`the decision of the log's slot ${sequencer.slot} is no batch`)
    this.history.apply(
      entries,
      (key) => this.pool.has(key),
      (added) => {
        for (const [key, index] of added) appends.resolve(key, index)
        this.intake.logged(added.size)
        this.readers.wake()
        this.turnSoon()
      },
    )
    for (const { key } of entries) appends.leave(key)
    sequencer.applied(entries)
    this.checker.forgetBatches()
  }

  private propose(): void {
    const { engine, ledger } = this.init
    const entries = this.sequencer.takeProposal()
    if (entries === undefined) return
    if (entries.length > 0) {
      const shortest = entries.reduce((a, b) => (b.value.length < a.value.length ? b : a))
      ledger.put(OPENER_KEY, shortest.value)
    }
    const batch = encodeBatch(entries)
    this.checker.remember(batch, entries)
    engine.propose(slotInstance(this.sequencer.slot), batch)
  }

  private isKnown(key: string): boolean {
    return this.pool.has(key) || this.history.indexOf(key) !== undefined
  }

  private blame(member: number, kind: FaultKind): void {
    this.init.fault({ member, kind, protocol: LOG.name })
  }

  private throwUnlessRunning(): void {
    if (this.state !== 'running') {
      throw new NotRunningError('The service is still starting. Wait for its node.')
    }
  }
}

function checkSize(value: Uint8Array, maxValueSize: number): void {
  if (!(value instanceof Uint8Array)) throw new InvalidValueError('An entry must be a Uint8Array.')
  const most = maxValueSize - LENGTH_SIZE
  if (value.length <= most) return
  throw new ValueTooLargeError(
    most < 0
      ? `No entry fits the committee's maxValueSize of ${maxValueSize}. The log needs a committee with at least ${LENGTH_SIZE}.`
      : `The entry has ${value.length} bytes, and the committee allows ${most}: its maxValueSize less ${LENGTH_SIZE}.`,
  )
}
