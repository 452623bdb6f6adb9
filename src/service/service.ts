/** The libp2p service: checks what the app gives it, and tells the app what happens. */
import { type AbortOptions, type Logger, type Startable, TypedEventEmitter } from '@libp2p/interface'
import { raceSignal } from 'race-signal'
import type { Fault as MemberFault } from '../../protocols/core/router.ts'
import type { Committee } from '../committee/committee.ts'
import { type KeyShare, loadCoinKeys } from '../committee/key-share.ts'
import { OWN_PART } from '../engine/room.ts'
import type { Tenant } from '../engine/tenant.ts'
import {
  InvalidCommitteeError,
  InvalidValueError,
  LimitError,
  NotRunningError,
  ValueTooLargeError,
} from '../errors.ts'
import type { LogEntry, LogOptions, PruneOptions } from '../log/types.ts'
import type { HeadOptions } from '../proofs/types.ts'
import type { ProofSubject } from '../verify/index.ts'
import { APP, appInstance, isValidId } from './app-ids.ts'
import { ServiceMetrics } from './metrics.ts'
import { WatchedPredicate } from './predicate.ts'
import { Session } from './session.ts'
import { checkSettings, type Settings } from './settings.ts'
import type { Decision, Mvba, MvbaComponents, MvbaEvents, MvbaInit, MvbaStatus } from './types.ts'

/** The agreement service, for the `services` of `createLibp2p`. Throws at once if `init` is wrong. */
export function mvba(init: MvbaInit): (components: MvbaComponents) => Mvba {
  const settings = checkSettings(init)
  return (components) => new MvbaService(components, settings)
}

class MvbaService extends TypedEventEmitter<MvbaEvents> implements Mvba, Startable {
  readonly [Symbol.toStringTag] = 'ocior-mvba'

  readonly #components: MvbaComponents
  readonly #settings: Settings
  readonly #logger: Logger
  readonly #predicate: WatchedPredicate
  readonly #entries = new Map<string, Uint8Array>()
  readonly #metrics: ServiceMetrics | undefined
  #session: Session | undefined
  #running = false
  /** The bytes of the proposals that wait for the predicate. */
  #unjudged = 0
  #started: Promise<void> | undefined

  constructor(components: MvbaComponents, settings: Settings) {
    super()
    checkIdentity(components, settings.keyShare)
    this.#components = components
    this.#settings = settings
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
    const session: Session = new Session(this.#components, {
      ...this.#settings,
      self: committee.members.findIndex(({ peerId }) => peerId === keyShare.peerId),
      coinKeys: await loadCoinKeys(committee, keyShare),
      entries: this.#entries,
      app: this.#tenant(),
      // No instance of the app's has the empty ID.
      validateEntry: (value) => this.#predicate.judge('', value),
      metrics: this.#metrics,
      fault: (fault, id) => this.#reportFault(session, fault, id),
      failed: (error) => {
        this.#logger.error('fallen silent - %e', error)
        this.safeDispatchEvent('failure', { detail: error })
      },
    })
    this.#session = session
    this.#running = true
    await session.start()
  }

  afterStart(): void {
    this.#session?.network.connect()
  }

  /** Before the host closes its connections, so that none is dialled again. */
  async beforeStop(): Promise<void> {
    // A host stops as soon as any service fails to start, when this one may still be starting.
    await this.#started?.catch(() => {})
    if (!this.#running) return
    this.#running = false
    await this.#session?.stop()
  }

  async stop(): Promise<void> {
    await this.beforeStop()
  }

  async propose(id: string, value: Uint8Array, { signal }: AbortOptions = {}): Promise<Decision> {
    const instance = appInstance(id)
    const own = copyWithin(this.#settings.committee, value)
    const session = this.#live()
    signal?.throwIfAborted()
    const deciding = session.within(instance, this.#demand(id, own)).then(() => {
      const { engine } = session.live()
      engine.propose(instance, own)
      return engine.decision(instance, signal)
    })
    return { id, value: new Uint8Array(await raceSignal(deciding, signal)) }
  }

  async decision(id: string, { signal }: AbortOptions = {}): Promise<Decision> {
    const instance = appInstance(id)
    const session = this.#live()
    const deciding = session.within(instance).then(() => session.live().engine.decision(instance, signal))
    return { id, value: new Uint8Array(await raceSignal(deciding, signal)) }
  }

  async abandon(id: string): Promise<void> {
    const instance = appInstance(id)
    await this.#live().abandon(instance)
  }

  decisions(): AsyncIterable<string> {
    return this.#decided(this.#live())
  }

  async *#decided(session: Session): AsyncGenerator<string> {
    await session.within()
    for await (const id of session.live().engine.journal.decided(APP)) {
      yield id.slice(APP.length)
      session.live()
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

  async prove(subject: ProofSubject, { signal }: AbortOptions = {}): Promise<string> {
    if ((subject?.id === undefined) === (subject?.index === undefined)) {
      throw new TypeError('Give either { id } for a decision, or { index } for an entry of the log.')
    }
    if (subject.id !== undefined) appInstance(subject.id)
    const session = this.#live()
    await session.within()
    const { proofs } = session
    return subject.id === undefined
      ? proofs.entry(subject.index, signal)
      : proofs.decision(subject.id, signal)
  }

  async head(options: HeadOptions = {}): Promise<string> {
    const session = this.#live()
    await session.within()
    return session.proofs.head(options)
  }

  status(): MvbaStatus {
    const { committee, keyShare } = this.#settings
    const session = this.#session
    return {
      fingerprint: committee.fingerprint,
      peerId: keyShare.peerId,
      protocol: committee.protocol,
      links: session?.network.status() ?? [],
      instances: (session?.engine.status() ?? []).map(({ id, ...rest }) => ({
        id: id.slice(1),
        ...(id[0] !== APP && { log: true }),
        ...rest,
      })),
      log: session?.log.status() ?? { length: 0, first: 0, waiting: 0, behind: 0 },
      traffic: structuredClone(session?.network.traffic ?? {}),
      refusedRequests: session?.engine.refusals ?? 0,
      problems: [...(session?.problems() ?? []), ...this.#predicate.problems()],
      ...(session?.failure && { failure: session.failure.message }),
    }
  }

  /** Proposals that wait for the predicate are held in memory too, so they have a limit. */
  async #demand(id: string, value: Uint8Array): Promise<void> {
    if (this.#unjudged >= this.#settings.maxOpenBytes * OWN_PART) {
      throw new LimitError('The proposals that wait for the predicate fill their share of maxOpenBytes.')
    }
    this.#unjudged += value.length
    try {
      await this.#predicate.demand(id, value)
    } finally {
      this.#unjudged -= value.length
    }
  }

  #live(): Session {
    if (!this.#running || this.#session === undefined) {
      throw new NotRunningError('The service is not running. Start its libp2p node first.')
    }
    return this.#session.live()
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

  #reportFault({ network }: Session, { member, kind, protocol }: MemberFault, instance?: string): void {
    const peerId = network.peerIds[member]
    this.#metrics?.fault(kind)
    this.#logger('dropped a %s %s frame from %p', kind, protocol, peerId)
    const id = instance?.[0] === APP && { id: instance.slice(1) }
    this.safeDispatchEvent('fault', { detail: { peerId, kind, protocol, ...id } })
  }
}

function checkIdentity({ peerId }: MvbaComponents, keyShare: KeyShare): void {
  if (peerId.toString() === keyShare.peerId) return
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
