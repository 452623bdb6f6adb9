/** One run of the service, from start to stop: a ledger, a network, an engine and the log, wired together. */
import { fromString } from 'uint8arrays/from-string'
import { sha256 } from '#sha256'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import type { CoinKey } from '../../protocols/coin/key.ts'
import type { Frame } from '../../protocols/core/frame.ts'
import type { Fault } from '../../protocols/core/router.ts'
import type { Member } from '../../protocols/core/scope.ts'
import { chainOf } from '../committee/handover.ts'
import { abandoned, Engine } from '../engine/engine.ts'
import { RESEND } from '../engine/recovery.ts'
import type { Tenant } from '../engine/tenant.ts'
import { NotRunningError, PrunedError, SplitError } from '../errors.ts'
import { budgets } from '../limits.ts'
import type { LogEpoch } from '../log/epoch.ts'
import { LEAST_ROOM } from '../log/limits.ts'
import { LOG_PROTOCOLS, OrderedLog } from '../log/log.ts'
import { MEMORY_PROTOCOLS, Memory } from '../memory/memory.ts'
import { Network, type NetworkComponents } from '../network/network.ts'
import type { Problem } from '../problem.ts'
import { PROOF, Proofs } from '../proofs/proofs.ts'
import { Ledger } from '../store/ledger.ts'
import { TRANSFER, Transfer } from '../transfer/transfer.ts'
import { APP } from './app-ids.ts'
import type { ServiceMetrics } from './metrics.ts'
import type { Settings } from './settings.ts'

interface SessionInit extends Settings {
  readonly self: number
  readonly coinKeys: ReadonlyMap<number, CoinKey>
  /** Without a store, where the ledger's entries stay from one session to the next. */
  readonly entries: Map<string, Uint8Array>
  readonly app: Tenant
  readonly metrics: ServiceMetrics | undefined
  /** The predicate of the log's entries. Never throws or rejects. */
  validateEntry(value: Uint8Array): boolean | Promise<boolean>
  fault(fault: Fault, id: string | undefined): void
  failed(error: Error): void
}

export class Session {
  readonly ledger: Ledger
  readonly network: Network
  readonly memory: Memory
  readonly engine: Engine
  readonly log: OrderedLog
  readonly logEpoch: LogEpoch
  readonly transfer: Transfer
  readonly proofs: Proofs
  failure: Error | undefined

  /** Until the journal is read, an instance that looks new may be one that this member has spoken in. */
  private started: Promise<void> | undefined
  private ended: Error | undefined
  /** The calls that wait in `within`: how to reject each, and the instance that it is about. */
  private readonly calls = new Map<(reason: Error) => void, string | undefined>()

  constructor(
    components: NetworkComponents,
    private readonly init: SessionInit,
  ) {
    const { committee, self, coinKeys, streams, maxOpenInstances, maxOpenBytes, afresh, ranBefore } = init
    const { protocol, maxValueSize } = committee
    const fingerprint = fromString(committee.fingerprint, 'hex')
    const n = committee.members.length
    const member: Member = {
      protocol,
      n,
      self,
      fingerprint,
      maxValueSize,
      coinKeys,
      hash: sha256,
      withholders: new Set(),
    }
    const protocols = [...CATALOGUE[protocol].subProtocols, RESEND, ...LOG_PROTOCOLS, ...MEMORY_PROTOCOLS]
    const failed = (error: Error): void => this.fail(error)
    const fault = (reported: Fault, id?: string): void => {
      this.network.countFault(reported.member)
      init.fault(reported, id)
    }
    const largestValue = Math.max(maxValueSize, LEAST_ROOM)
    const shared = { largestValue, budgets: budgets(protocols, largestValue) }

    this.ledger = new Ledger(init.store, failed, init.entries)
    this.network = new Network(components, {
      ...shared,
      committee,
      self,
      streams,
      protocols,
      frame: (from, frame) => this.receive(from, frame),
      fault,
      linkOpened: (peer) => {
        this.memory.linkOpened(peer)
        this.engine.linkOpened(peer)
        this.logEpoch.linkOpened(peer)
      },
    })
    const { ledger, network } = this
    const parts = { member, committee, privateKey: components.privateKey, ledger, network, fault, failed }
    const memory: Memory = new Memory({
      ...parts,
      afresh,
      ranBefore,
      logIsBehind: () => this.log.status().behind > 0,
    })
    this.memory = memory
    this.engine = new Engine({
      ...shared,
      ...parts,
      epoch: committee.epoch ?? 0,
      memory,
      maxOpenInstances,
      maxOpenBytes,
    })
    this.log = new OrderedLog({
      ledger,
      maxValueSize,
      failed,
      enabled: init.log,
      predicate: init.validateEntry,
    })
    const placeOf = (id: string): number => committee.members.findIndex(({ peerId }) => peerId === id)
    this.transfer = new Transfer(components, {
      lasting: this.log.lasting,
      maxValueSize,
      allowed: (peerId) => placeOf(peerId) >= 0,
      fault: (peerId, kind) => fault({ member: placeOf(peerId), kind, protocol: TRANSFER }),
      failed,
    })
    this.logEpoch = this.log.enter({ ...parts, memory, engine: this.engine, transfer: this.transfer })
    const chain = chainOf(committee)
    this.proofs = new Proofs(components, {
      chain: () => chain,
      length: () => this.log.history.written.length,
      tree: () => this.log.history.tree,
      digest: (id) => this.engine.journal.digest(APP + id),
      decided: (id, signal) =>
        this.engine.decision(APP + id, signal).catch((error) => {
          if (!(error instanceof PrunedError)) throw error
        }),
      sync: (signal) => this.log.sync(signal),
      fault: (peerId, kind) => fault({ member: chain.first.members.indexOf(peerId), kind, protocol: PROOF }),
      failed,
    })
    for (const tenant of [init.app, this.logEpoch])
      this.engine.addTenant(init.metrics?.timed(tenant) ?? tenant)
  }

  start(): Promise<void> {
    this.started = Promise.resolve().then(() => this.load())
    return this.started
  }

  /** Throws once the session has stopped or failed. A call that began in it must not go on in the next. */
  live(): this {
    if (this.ended !== undefined) throw this.ended
    return this
  }

  /** Waits for `work` and for the start, but no longer than the session lasts. */
  async within(id?: string, work?: Promise<unknown>): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<unknown>()
    this.calls.set(reject, id)
    Promise.all([work, this.started]).then(resolve, reject)
    await promise.finally(() => this.calls.delete(reject))
  }

  /** Also for the calls that have not reached the engine yet, such as one whose predicate still runs. */
  async abandon(id: string): Promise<void> {
    for (const [reject, about] of this.calls) if (about === id) reject(abandoned(id))
    await this.within()
    await this.live().engine.abandon(id)
  }

  private async load(): Promise<void> {
    const { committee, self } = this.init
    await this.ledger.open({ committee: committee.fingerprint, peerId: committee.members[self].peerId })
    await this.engine.load()
    this.log.load()
    await this.logEpoch.load()
    await this.memory.start(this.engine)
    await this.ledger.accept()
    this.engine.start()
    this.log.start()
    this.logEpoch.start()
    await this.transfer.start()
    await this.proofs.start()
    await this.network.listen()
  }

  async stop(): Promise<void> {
    this.end(new NotRunningError('The service has stopped.'))
    await this.proofs.stop()
    await this.transfer.stop()
    await this.network.stop()
    await this.ledger.close()
  }

  problems(): Problem[] {
    const parts = [this.ledger, this.network, this.memory, this.engine, this.log]
    const problems = parts.flatMap((part) => part.problems())
    const { failure } = this
    // A part that has stopped the member may list the failure itself, under a kind of its own.
    if (failure === undefined || problems.some(({ message }) => message === failure.message)) return problems
    const kind = failure instanceof SplitError ? 'split' : 'store'
    return [{ kind, message: failure.message, blocking: true }, ...problems]
  }

  /** Reading the store can fail, and a throw in a stream's listener would end the process. */
  private receive(from: number, frame: Frame): void {
    try {
      if (LOG_PROTOCOLS.includes(frame.protocol)) this.logEpoch.receive(from, frame)
      else if (MEMORY_PROTOCOLS.includes(frame.protocol)) this.memory.receive(from, frame)
      else this.engine.receive(from, frame)
    } catch (error) {
      this.fail(error as Error)
    }
  }

  private end(reason: Error): void {
    if (this.ended !== undefined) return
    this.ended = reason
    for (const reject of this.calls.keys()) reject(reason)
    this.proofs.end(reason)
    this.transfer.end(reason)
    this.log.stop(reason)
    this.engine.stop(reason)
    this.memory.stop()
  }

  private fail(error: Error): void {
    if (this.failure !== undefined) return
    this.failure = error
    this.end(error)
    this.network.stop().catch(() => {})
    this.init.failed(error)
  }
}
