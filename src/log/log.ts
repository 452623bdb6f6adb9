/**
 * The ordered log: each member sends its entries to all in a lane, and slot after slot decides how far
 * each lane has come.
 *
 * This is the part that outlives a committee: the history, its readers, and the calls that wait. Between
 * `enter` and `leave` it has an epoch, which does the talking. Whatever happens only changes state and
 * asks for a turn, so that the entries of one turn of the event loop share a batch.
 */
import { sha256, sha256Leaf } from '#sha256'
import { InvalidValueError, LimitError, NotRunningError, ValueTooLargeError } from '../errors.ts'
import { afterReads } from '../platform/after-reads.ts'
import type { Problem } from '../problem.ts'
import { type AppPort, attachApp } from './app-port.ts'
import { LENGTH_SIZE } from './batch.ts'
import { Callers } from './callers.ts'
import { type Host, LogEpoch } from './epoch.ts'
import { randomNumber } from './fields.ts'
import type { History } from './history.ts'
import { Lasting } from './lasting.ts'
import { BOUNDS } from './limits.ts'
import { Readers } from './reader.ts'
import { type Act, type EpochInit, type LogInit, lastingPorts } from './service-ports.ts'
import { clearShelves } from './shelf.ts'
import { clearSlots } from './slots.ts'
import type { App } from './snapshots.ts'
import type { LogEntry, LogOptions, LogStatus } from './types.ts'

export { LOG_PROTOCOLS } from './wire.ts'

const REFUSALS = {
  'refused here': 'The predicate refuses the entry.',
  'refused by others': "The other members' predicates refuse the entry.",
}

/** A call that needs the committee, and is begun anew in each epoch until it has its answer. */
interface Errand {
  /** Gives a function that withdraws it. */
  begin(epoch: LogEpoch): () => void
  withdraw?: () => void
}

export class OrderedLog {
  readonly lasting: Lasting
  readonly history: History

  private readonly host: Host
  private readonly readers: Readers
  private readonly callers = new Callers()
  private readonly errands = new Set<Errand>()
  private epoch: LogEpoch | undefined
  private state: 'new' | 'running' | 'stopped' = 'new'
  private turnDue = false
  private shown = 0

  constructor(private readonly init: LogInit) {
    const act: Act = (step, input) => this.act(step, input)
    const basis = { hash: sha256, hashLeaf: sha256Leaf, bounds: BOUNDS, salt: randomNumber() }
    const lasting = new Lasting(basis, lastingPorts(init, act))
    this.lasting = lasting
    this.history = lasting.history
    this.readers = new Readers(lasting.history)
    this.host = {
      init,
      lasting,
      act,
      turnSoon: () => this.turnSoon(),
      written: () => this.until((done) => init.ledger.afterWrite(done)),
      rejectAll: (reason) => this.callers.rejectAll(reason),
    }
  }

  /** Once the ledger is open. Writes nothing. */
  load(): void {
    this.lasting.load()
  }

  /** Once the ledger is accepted. From then on it takes calls, with an epoch or without. */
  start(): void {
    if (this.state === 'new') this.state = 'running'
    this.turnSoon()
  }

  /** Gives the log a committee. The caller makes the epoch a tenant of the engine, loads it and starts it. */
  enter(init: EpochInit): LogEpoch {
    if (this.epoch !== undefined) throw new Error('The log must leave one epoch before it enters another.')
    const epoch = new LogEpoch(this.host, init)
    this.epoch = epoch
    if (this.state === 'stopped') epoch.stop()
    for (const errand of this.errands) errand.withdraw = errand.begin(epoch)
    return epoch
  }

  /**
   * The committee has decided its last slot. This member's entries that have no index wait for the next, and
   * all else that it holds for that committee is deleted with the next write, also if it has not entered it.
   */
  leave(): void {
    const { ledger } = this.init
    this.epoch?.stop()
    this.epoch?.replica.retire()
    this.epoch = undefined
    clearShelves({ get: (key) => ledger.latest(key), delete: (key) => ledger.delete(key) })
    clearSlots(ledger)
  }

  stop(reason: Error): void {
    this.state = 'stopped'
    this.epoch?.stop()
    this.callers.rejectAll(reason)
    this.readers.stop(reason)
  }

  status(): LogStatus {
    const { epoch, history } = this
    const waiting = epoch?.replica.waiting ?? this.lasting.line.size
    return {
      length: history.written.length,
      first: history.kept.first,
      waiting,
      behind: epoch?.health.behind ?? 0,
    }
  }

  problems(): Problem[] {
    return this.epoch?.problems() ?? []
  }

  append(value: Uint8Array, signal?: AbortSignal): Promise<number> {
    const { lasting } = this
    const { line } = lasting
    checkSize(value, this.init.maxValueSize)
    this.throwUnlessOn(signal)
    if (!line.hasRoom()) {
      const advice = 'Append again when some have returned.'
      throw new LimitError(
        `${line.size} entries wait for room in this member's lane, which is the limit. ${advice}`,
      )
    }
    return this.callers.wait<number>(signal, (settle) => {
      const entry = lasting.append(value, (outcome) => {
        settle(typeof outcome === 'number' ? outcome : new InvalidValueError(REFUSALS[outcome]))
      })
      this.turnSoon()
      return () => line.drop(entry)
    })
  }

  /** Resolves with the log's length, once it has all that was acknowledged anywhere before the call. */
  sync(signal?: AbortSignal): Promise<number> {
    this.throwUnlessOn(signal)
    return this.runErrand<number>(signal, ({ replica }, settle) => replica.sync.begin(settle))
  }

  /**
   * Resolves with the first kept index, once what is pruned is deleted. With an app it stops at a snapshot.
   * Unless `demand` is false, the members take one for the purpose.
   */
  async prune(before: number, { signal, demand = true }: { signal?: AbortSignal; demand?: boolean } = {}) {
    checkIndex('before', before)
    this.throwUnlessOn(signal)
    const length = before > this.history.written.length ? await this.sync(signal) : before
    if (before > length)
      throw new RangeError(`The log has ${length} entries, so before must be at most that.`)
    this.throwUnlessOn(signal)
    return this.runErrand<number>(signal, ({ replica, peerIds }, settle) =>
      replica.canvass.begin(before, demand, (result) => {
        settle(
          typeof result === 'number' ? result : refusedBy(result.refusers.map((member) => peerIds[member])),
        )
      }),
    )
  }

  read(options: LogOptions): AsyncIterable<LogEntry> {
    checkIndex('from', options.from === undefined ? 0 : options.from)
    this.throwUnlessRunning()
    return this.readers.read(options)
  }

  /** Joins an app to the log, so that pruning waits for its snapshots. */
  attach(app: App): AppPort {
    this.throwUnlessRunning()
    return attachApp(app, {
      lasting: this.lasting,
      until: (begin, signal) => this.until(begin, signal),
      fetchSnapshot: () => this.epoch?.fetchSnapshot(),
      turnSoon: () => this.turnSoon(),
    })
  }

  /** Waits for a call back, but no longer than the log runs. */
  private until(begin: (done: () => void) => void, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted()
    if (this.state === 'stopped') throw new NotRunningError('The service has stopped.')
    return this.callers.wait<void>(signal, (settle) => {
      begin(settle)
      return () => {}
    })
  }

  private runErrand<Result>(
    signal: AbortSignal | undefined,
    begin: (epoch: LogEpoch, settle: (result: Result | Error) => void) => () => void,
  ): Promise<Result> {
    this.turnSoon()
    return this.callers.wait<Result>(signal, (settle) => {
      const end = (): void => {
        this.errands.delete(errand)
        errand.withdraw?.()
      }
      const errand: Errand = {
        begin: (epoch) =>
          begin(epoch, (result) => {
            end()
            settle(result)
          }),
      }
      this.errands.add(errand)
      errand.withdraw = this.epoch && errand.begin(this.epoch)
      return end
    })
  }

  /** Runs a step of the rules, after which a turn is due. A read of the store may fail in any. */
  private act<Input>(step: (input: Input) => void, input: Input): void {
    if (this.state === 'stopped') return
    try {
      step(input)
      this.turnSoon()
    } catch (error) {
      this.init.failed(error as Error)
    }
  }

  turnSoon(): void {
    if (this.turnDue) return
    this.turnDue = true
    afterReads(() => {
      if (this.state === 'running') this.act(() => this.turn(), undefined)
      this.turnDue = false
    })
  }

  private turn(): void {
    const { length } = this.history.written
    this.epoch?.turn()
    this.lasting.turn()
    if (this.shown < length) this.readers.wake()
    this.shown = length
  }

  throwUnlessOn(signal?: AbortSignal): void {
    this.throwUnlessRunning()
    if (!this.init.enabled)
      throw new NotRunningError('The log is switched off at this member, by log: false or --no-log.')
    const off = this.epoch?.health.off
    if (off !== undefined) throw off
    signal?.throwIfAborted()
  }

  private throwUnlessRunning(): void {
    if (this.state === 'new') throw new NotRunningError('The service is still starting. Wait for its node.')
    if (this.state === 'stopped') throw new NotRunningError('The service has stopped.')
  }
}

function refusedBy(peerIds: readonly string[]): LimitError {
  return new LimitError(
    `Nothing was pruned, because ${peerIds.join(', ')} do not hold the same snapshot as this member. If any member runs an app on the log, n − t must run it, and its snapshots must depend on the entries alone.`,
  )
}

function checkIndex(name: string, index: number): void {
  if (!Number.isSafeInteger(index) || index < 0)
    throw new TypeError(`${name} must be a whole number of at least 0.`)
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
