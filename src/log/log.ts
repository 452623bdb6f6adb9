/**
 * The ordered log: each member sends its entries to all in a lane, and slot after slot decides how far
 * each lane has come.
 *
 * This file drives the rules of `Replica` for the service. Whatever happens
 * only changes state and asks for a turn, so that the entries of one turn of the event loop share a batch.
 */
import { sha256Leaf } from '#sha256'
import type { Frame } from '../../protocols/core/frame.ts'
import { Identity } from '../committee/identity.ts'
import type { Tenant } from '../engine/tenant.ts'
import { InvalidValueError, LimitError, NotRunningError, ValueTooLargeError } from '../errors.ts'
import { afterReads } from '../platform/after-reads.ts'
import type { Problem } from '../problem.ts'
import { LENGTH_SIZE } from './batch.ts'
import { Callers } from './callers.ts'
import { isCut } from './cut.ts'
import { Cursor, NUMBER_SIZE } from './fields.ts'
import { Health } from './health.ts'
import type { History } from './history.ts'
import { BOUNDS, TICK_MS } from './limits.ts'
import { Pacer } from './pacer.ts'
import { type LaneMessage, type LogMessage, type Ports, type RangeMessage, termsOf } from './ports.ts'
import { Readers } from './reader.ts'
import { Replica } from './replica.ts'
import { type LogInit, servicePorts } from './service-ports.ts'
import { isSlotName, LOG_LETTER } from './slots.ts'
import type { LogEntry, LogOptions, LogStatus } from './types.ts'
import { Upgrade } from './upgrade.ts'
import { LANE, LOG } from './wire.ts'

export { LOG_PROTOCOLS } from './wire.ts'

const REFUSALS = {
  'refused here': 'The predicate refuses the entry.',
  'refused by others': "The other members' predicates refuse the entry.",
}

export class OrderedLog implements Tenant {
  readonly letter = LOG_LETTER
  readonly owns = isSlotName
  readonly admits = (name: string): boolean => this.init.enabled && this.replica.slots.admit(Number(name))
  /** A cut must fit however small the committee's values are. */
  readonly maxValueSize: number

  private readonly identity: Identity
  private readonly ports: Ports
  private readonly replica: Replica
  private readonly upgrade: Upgrade
  private readonly health: Health
  private readonly readers: Readers
  private readonly pacer = new Pacer(() => this.turnSoon())
  private readonly callers = new Callers()
  private state: 'new' | 'running' | 'stopped' = 'new'
  private turnDue = false
  private shown = 0
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(private readonly init: LogInit) {
    const { member, ledger, network, enabled, predicate } = init
    const random = new Cursor(crypto.getRandomValues(new Uint8Array(2 * NUMBER_SIZE)))
    const [salt, firstRound] = [random.number(NUMBER_SIZE), random.number(NUMBER_SIZE)]
    const terms = termsOf(member, { hashLeaf: sha256Leaf, bounds: BOUNDS, salt, firstRound })
    this.maxValueSize = terms.room
    this.identity = new Identity(init.privateKey, network.peerIds)
    const ports = servicePorts(init, {
      identity: this.identity,
      pacer: this.pacer,
      act: (step, input) => this.act(step, input),
      decided: (slot) => this.decided(`${slot}`),
    })
    const replica = new Replica(terms, ports)
    const written = (): Promise<void> =>
      this.callers.wait<void>(undefined, (settle) => {
        ledger.afterWrite(settle)
        return () => {}
      })
    this.ports = ports
    this.replica = replica
    this.upgrade = new Upgrade({
      terms,
      ports,
      ledger,
      replica,
      maxValueSize: member.maxValueSize,
      predicate,
      written,
    })
    this.health = new Health({ replica, enabled, t: terms.t, peerIds: network.peerIds })
    this.readers = new Readers(replica.history)
    network.onBulkDrained(() => this.turnSoon())
  }

  /** Once the ledger is open. */
  async load(): Promise<void> {
    await this.identity.load()
    this.replica.load()
    await this.upgrade.run()
  }

  /** Once the engine has restored its instances. */
  start(): void {
    if (this.state === 'new') this.state = 'running'
    if (!this.init.enabled) return
    this.replica.resume()
    this.upgrade.resume()
    this.turnSoon()
  }

  stop(reason: Error): void {
    this.state = 'stopped'
    clearTimeout(this.timer)
    this.pacer.stop()
    this.callers.rejectAll(reason)
    this.readers.stop(reason)
  }

  get history(): History {
    return this.replica.history
  }

  status(): LogStatus {
    const { history, waiting } = this.replica
    return { length: history.written.length, waiting, behind: this.health.behind }
  }

  problems(): Problem[] {
    return this.health.problems(this.upgrade.refusedIn)
  }

  append(value: Uint8Array, signal?: AbortSignal): Promise<number> {
    const { replica } = this
    const { line } = replica.author
    checkSize(value, this.init.member.maxValueSize)
    this.throwUnlessOn(signal)
    if (!line.hasRoom()) {
      const advice = 'Append again when some have returned.'
      throw new LimitError(
        `${line.size} entries wait for room in this member's lane, which is the limit. ${advice}`,
      )
    }
    return this.callers.wait<number>(signal, (settle) => {
      const entry = replica.append(value, (outcome) => {
        settle(typeof outcome === 'number' ? outcome : new InvalidValueError(REFUSALS[outcome]))
      })
      this.turnSoon()
      return () => line.drop(entry)
    })
  }

  /** Resolves with the log's length, once it has all that was acknowledged anywhere before the call. */
  sync(signal?: AbortSignal): Promise<number> {
    this.throwUnlessOn(signal)
    this.turnSoon()
    return this.callers.wait<number>(signal, (settle) => this.replica.sync.begin(settle))
  }

  read(options: LogOptions): AsyncIterable<LogEntry> {
    const { from = 0 } = options
    if (!Number.isSafeInteger(from) || from < 0) {
      throw new TypeError('from must be a whole number of at least 0.')
    }
    this.throwUnlessRunning()
    return this.readers.read(options)
  }

  /** Answers at once if the cut's certificates have all been checked before. */
  validate(name: string, value: Uint8Array): boolean | Promise<boolean> {
    if (!isCut(value)) {
      return this.upgrade.judge(Number(name), value).catch((error: Error) => {
        this.init.failed(error)
        return false
      })
    }
    const { promise, resolve } = Promise.withResolvers<boolean>()
    let verdict: boolean | undefined
    this.replica.checkCut(value, (valid) => {
      verdict = valid
      resolve(valid)
    })
    return verdict ?? promise
  }

  opened(name: string): void {
    this.replica.slots.opened(Number(name))
    this.turnSoon()
  }

  decided(name: string): void {
    this.pacer.decided(Number(name), this.replica.waiting)
    this.replica.decided(Number(name))
    this.turnSoon()
  }

  linkOpened(member: number): void {
    if (this.init.enabled) this.replica.linkOpened(member)
    else this.ports.links.tell(member, { off: true })
    this.turnSoon()
  }

  receive(from: number, { id, protocol, message }: Frame): void {
    if (this.state !== 'running') return
    const off = protocol === LOG && (message as LogMessage).off === true
    this.health.heard(from, !off)
    if (id !== '') this.ports.blame(from, 'malformed')
    else if (!this.init.enabled) return
    else if (off) this.rejectIfOff()
    else if (protocol === LOG) this.replica.receive(from, message as LogMessage)
    else if (protocol === LANE) this.replica.receiveLane(from, message as LaneMessage)
    else this.replica.receiveRange(from, message as RangeMessage)
    this.turnSoon()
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

  private turnSoon(): void {
    if (this.turnDue) return
    this.turnDue = true
    afterReads(() => {
      if (this.state === 'running' && this.init.enabled) this.act(() => this.turn(), undefined)
      this.turnDue = false
    })
  }

  private turn(): void {
    const { replica } = this
    replica.turn()
    this.health.turn()
    if (this.shown < replica.history.written.length) this.readers.wake()
    this.shown = replica.history.written.length
    if (this.timer !== undefined || this.state !== 'running' || !replica.busy) return
    this.timer = setTimeout(() => {
      this.timer = undefined
      this.act(() => replica.tick(), undefined)
    }, TICK_MS)
  }

  private rejectIfOff(): void {
    const { off } = this.health
    if (off !== undefined) this.callers.rejectAll(off)
  }

  private throwUnlessOn(signal: AbortSignal | undefined): void {
    this.throwUnlessRunning()
    const { off } = this.health
    if (off !== undefined) throw off
    signal?.throwIfAborted()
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
