/** The libp2p service: checks what the app gives it, and tells the app what happens. */
import { type AbortOptions, type Logger, type Startable, TypedEventEmitter } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { raceSignal } from 'race-signal'
import type { Fault as MemberFault } from '../../protocols/core/router.ts'
import type { Committee } from '../committee/committee.ts'
import { type KeyShare, loadCoinKeys } from '../committee/key-share.ts'
import { peerNamed, withNames } from '../committee/names.ts'
import type { Engine } from '../engine/engine.ts'
import { OWN_PART } from '../engine/room.ts'
import type { Tenant } from '../engine/tenant.ts'
import {
  ChangeError,
  InvalidCommitteeError,
  InvalidValueError,
  LimitError,
  NotRunningError,
  ValueTooLargeError,
} from '../errors.ts'
import type { AppPort } from '../log/app-port.ts'
import type { LogEntry, LogOptions, PruneOptions } from '../log/types.ts'
import type { Approvals } from '../membership/approvals.ts'
import type { ChangeOptions } from '../membership/types.ts'
import type { Proofs } from '../proofs/proofs.ts'
import type { HeadOptions } from '../proofs/types.ts'
import type { ProofSubject } from '../verify/index.ts'
import { APP, appInstance, isValidId } from './app-ids.ts'
import { ATTACH, type AttachedApp, type Host } from './attachment.ts'
import { Directory } from './directory.ts'
import type { Epochs } from './epochs.ts'
import { FaultBook } from './faults.ts'
import { ServiceMetrics } from './metrics.ts'
import { WatchedPredicate } from './predicate.ts'
import { pruneDecisions } from './prune-decisions.ts'
import { Retention } from './retention.ts'
import { Run } from './run.ts'
import { checkSettings, type Settings } from './settings.ts'
import { statusOf } from './status.ts'
import type {
  Decision,
  DecisionsToPrune,
  Mvba,
  MvbaComponents,
  MvbaEvents,
  MvbaInit,
  MvbaStatus,
  NewcomerInit,
} from './types.ts'

/** The agreement service, for the `services` of `createLibp2p`. Throws at once if `init` is wrong. */
export function mvba(init: MvbaInit | NewcomerInit): (components: MvbaComponents) => Mvba {
  const settings = checkSettings(init)
  return (components) => new MvbaService(components, settings)
}

class MvbaService extends TypedEventEmitter<MvbaEvents> implements Host, Startable {
  readonly [Symbol.toStringTag] = 'ocior-mvba'

  readonly #components: MvbaComponents
  readonly #settings: Settings
  readonly #logger: Logger
  readonly #predicate: WatchedPredicate
  readonly #directory: Directory
  readonly #faults = new FaultBook()
  readonly #entries = new Map<string, Uint8Array>()
  readonly #metrics: ServiceMetrics | undefined
  #run: Run | undefined
  #retention: Retention | undefined
  #app: AttachedApp | undefined
  #running = false
  /** The bytes of the proposals that wait for the predicate. */
  #unjudged = 0
  #started: Promise<void> | undefined

  constructor(components: MvbaComponents, settings: Settings) {
    super()
    checkIdentity(components, settings.keyShare)
    this.#components = components
    this.#settings = settings
    this.#directory = new Directory(components.peerId.toString(), settings)
    this.#logger = components.logger.forComponent('ocior:mvba')
    this.#predicate = new WatchedPredicate(settings.predicate, this.#logger)
    this.#metrics = components.metrics && new ServiceMetrics(components.metrics, () => this.status())
  }

  start(): Promise<void> {
    this.#started = this.#start()
    return this.#started
  }

  async #start(): Promise<void> {
    const { committee, keyShare } = this.#settings
    // A share that does not fit is refused before the store is touched.
    if (keyShare !== undefined) await loadCoinKeys(committee, keyShare)
    const run = new Run(this.#components, {
      settings: this.#settings,
      entries: this.#entries,
      app: this.#tenant(),
      // No instance of the app's has the empty ID.
      validateEntry: (value) => this.#predicate.judge('', value),
      metrics: this.#metrics,
      announce: (event, detail) => this.safeDispatchEvent(event, { detail }),
      fault: (peerId, fault, id) => this.#reportFault(peerId, fault, id),
      failed: (error) => {
        this.#putNames(error)
        this.#logger.error('fallen silent - %e', error)
        this.safeDispatchEvent('failure', { detail: error })
      },
    })
    this.#run = run
    this.#running = true
    await run.start()
    this.#retention = new Retention(this.#settings.retain, run)
  }

  afterStart(): void {
    this.#run?.epochs?.connect()
  }

  /** Before the host closes its connections, so that none is dialled again. */
  async beforeStop(): Promise<void> {
    // A host stops as soon as any service fails to start, when this one may still be starting.
    await this.#started?.catch(() => {})
    if (!this.#running) return
    this.#running = false
    this.#retention?.stop()
    await this.#run?.stop()
  }

  async stop(): Promise<void> {
    await this.beforeStop()
  }

  async propose(id: string, value: Uint8Array, { signal }: AbortOptions = {}): Promise<Decision> {
    const instance = appInstance(id)
    const own = copyWithin(this.#settings.committee, value)
    const run = this.#live()
    signal?.throwIfAborted()
    const propose = (engine: Engine): Promise<Uint8Array> => {
      engine.propose(instance, own)
      return engine.decision(instance, signal)
    }
    const deciding = run
      .within(instance, this.#demand(run, id, own))
      .then(() => run.inEpoch(propose, { id: instance, signal }))
    return { id, value: new Uint8Array(await raceSignal(deciding, signal)) }
  }

  async decision(id: string, { signal }: AbortOptions = {}): Promise<Decision> {
    const instance = appInstance(id)
    const run = this.#live()
    const deciding = run
      .within(instance)
      .then(() => run.inEpoch((engine) => engine.decision(instance, signal), { id: instance, signal }))
    return { id, value: new Uint8Array(await raceSignal(deciding, signal)) }
  }

  async abandon(id: string): Promise<void> {
    const instance = appInstance(id)
    await this.#live().abandon(instance)
  }

  decisions(): AsyncIterable<string> {
    return this.#decided(this.#live())
  }

  async *#decided(run: Run): AsyncGenerator<string> {
    await run.within()
    for await (const id of run.live().journal.decided(APP)) {
      yield id.slice(APP.length)
      run.live()
    }
  }

  async append(entry: Uint8Array, { signal }: AbortOptions = {}): Promise<number> {
    return this.#live().log.append(entry, signal)
  }

  async sync({ signal }: AbortOptions = {}): Promise<number> {
    return this.#live().log.sync(signal)
  }

  log(options: LogOptions = {}): AsyncIterable<LogEntry> {
    return this.#live().log.read(options)
  }

  async prune(options: PruneOptions): Promise<number> {
    return this.#live().log.prune(options?.before, { signal: options?.signal })
  }

  async pruneDecisions(which: DecisionsToPrune): Promise<number> {
    return pruneDecisions(this.#live(), which)
  }

  [ATTACH](app: AttachedApp): AppPort {
    const port = this.#live().log.attach(app)
    this.#app = app
    return port
  }

  async prove(subject: ProofSubject, { signal }: AbortOptions = {}): Promise<string> {
    if ((subject?.id === undefined) === (subject?.index === undefined)) {
      throw new TypeError('Give either { id } for a decision, or { index } for an entry of the log.')
    }
    if (subject.id !== undefined) appInstance(subject.id)
    const proofs = await this.#proofs(signal)
    return subject.id === undefined
      ? proofs.entry(subject.index, signal)
      : proofs.decision(subject.id, signal)
  }

  async head(options: HeadOptions = {}): Promise<string> {
    return (await this.#proofs(options.signal)).head(options)
  }

  async #proofs(signal: AbortSignal | undefined): Promise<Proofs> {
    const run = this.#live()
    await run.within()
    await run.seated(undefined, signal)
    return run.proofs
  }

  async change(options: ChangeOptions = {}): Promise<Committee> {
    const approvals = await this.#approvals()
    const { members } = this.status()
    const resolve = (given: string): string => peerNamed(String(given), members) ?? given
    const remove = Array.isArray(options.remove) ? options.remove.map(resolve) : options.remove
    return approvals.change({ ...options, remove }).catch((error) => {
      throw error instanceof ChangeError ? this.#putNames(error) : error
    })
  }

  async withdraw({ signal }: AbortOptions = {}): Promise<void> {
    return (await this.#approvals()).withdraw(signal)
  }

  async #approvals(): Promise<Approvals> {
    const run = this.#live()
    await run.within()
    run.live().log.throwUnlessOn()
    return (run.epochs as Epochs).membership.approvals
  }

  committee(): Committee {
    return structuredClone(this.#run?.epochs?.membership.seat.lineage.committee ?? this.#settings.committee)
  }

  knows(peerId: string): boolean {
    const known = this.#run?.epochs?.membership.seat.knows(peerId)
    return known ?? this.#settings.committee.members.some((member) => member.peerId === peerId)
  }

  status(): MvbaStatus {
    const problems = [this.#predicate, this.#app, this.#retention].flatMap((part) => part?.problems() ?? [])
    const [peerId, run] = [this.#components.peerId.toString(), this.#run]
    const names = this.#directory.names(run)
    return statusOf({ peerId, settings: this.#settings, run, names, faults: this.#faults, problems })
  }

  #putNames(error: Error): Error {
    const message = withNames(error.message, this.#directory.names(this.#run))
    if (message !== error.message) error.message = message
    return error
  }

  /** Proposals that wait for the predicate or for a seat are held in memory too, so they have a limit. */
  async #demand(run: Run, id: string, value: Uint8Array): Promise<void> {
    if (this.#unjudged >= this.#settings.maxOpenBytes * OWN_PART) {
      throw new LimitError('The proposals that wait for the predicate fill their share of maxOpenBytes.')
    }
    this.#unjudged += value.length
    try {
      await this.#predicate.demand(id, value)
      await run.seated(APP + id)
    } finally {
      this.#unjudged -= value.length
    }
  }

  #live(): Run {
    if (!this.#running || this.#run === undefined) {
      throw new NotRunningError('The service is not running. Start its libp2p node first.')
    }
    return this.#run.live()
  }

  #tenant(): Tenant {
    return {
      letter: APP,
      ordered: true,
      owns: isValidId,
      validate: (id, value) => this.#predicate.judge(id, value),
      opened: (id) => this.safeDispatchEvent('instance', { detail: { id } }),
      decided: (id, value) => {
        this.#logger('decided %j, %d bytes', id, value.length)
        if (this.listenerCount('decision') === 0) return
        this.safeDispatchEvent('decision', { detail: { id, value: new Uint8Array(value) } })
      },
    }
  }

  #reportFault(peer: string, { kind, protocol }: Omit<MemberFault, 'member'>, instance?: string): void {
    const peerId = peerIdFromString(peer)
    this.#metrics?.fault(kind)
    this.#logger('dropped a %s %s frame from %p', kind, protocol, peerId)
    const id = instance?.[0] === APP && { id: instance.slice(1) }
    const name = this.#directory.names(this.#run)[peer]
    if (name !== undefined) this.#faults.note(peer, { kind, protocol, ...id })
    this.safeDispatchEvent('fault', { detail: { peerId, name: name ?? peer, kind, protocol, ...id } })
  }
}

function checkIdentity({ peerId }: MvbaComponents, keyShare: KeyShare | undefined): void {
  if (keyShare === undefined || peerId.toString() === keyShare.peerId) return
  throw new InvalidCommitteeError(
    `The key share belongs to ${keyShare.peerId}, but this node is ${peerId}. Give the node that member's private key, or its own key share.`,
  )
}

/** A copy, so that the caller may use its array again. */
function copyWithin({ maxValueSize }: Committee, value: Uint8Array): Uint8Array {
  if (!(value instanceof Uint8Array)) throw new InvalidValueError('A value must be a Uint8Array.')
  if (value.length <= maxValueSize) return new Uint8Array(value)
  throw new ValueTooLargeError(
    `The value has ${value.length} bytes, and the committee allows ${maxValueSize}.`,
  )
}
