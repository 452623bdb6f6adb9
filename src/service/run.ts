/** One run of the service, from start to stop: the parts that outlive an epoch, and the calls that wait for one. */
import { loadRistretto } from '../../protocols/coin/ristretto.ts'
import type { Fault } from '../../protocols/core/router.ts'
import { chainOf } from '../committee/handover.ts'
import { loadSignatures } from '../committee/identity.ts'
import { abandoned, type Engine } from '../engine/engine.ts'
import { Journal } from '../engine/journal.ts'
import { Waiters } from '../engine/waiters.ts'
import { NotRunningError, PrunedError, RemovedError, SplitError } from '../errors.ts'
import { OrderedLog } from '../log/log.ts'
import type { MembershipComponents } from '../membership/membership.ts'
import type { NetworkComponents } from '../network/network.ts'
import type { Problem } from '../problem.ts'
import { PROOF, Proofs } from '../proofs/proofs.ts'
import { Ledger } from '../store/ledger.ts'
import { TRANSFER, Transfer } from '../transfer/transfer.ts'
import { APP } from './app-ids.ts'
import { Epochs, type EpochsInit, HANDED_OVER } from './epochs.ts'

const SEAT = 'seat'

interface RunInit extends Pick<EpochsInit, 'settings' | 'app' | 'metrics' | 'announce' | 'fault' | 'failed'> {
  /** Without a store, where the ledger's entries stay from one run to the next. */
  readonly entries: Map<string, Uint8Array>
  /** The predicate of the log's entries. Never throws or rejects. */
  validateEntry(value: Uint8Array): boolean | Promise<boolean>
}

export class Run {
  readonly ledger: Ledger
  readonly log: OrderedLog
  readonly proofs: Proofs
  /** For reading decisions, with an engine or without. */
  readonly journal: Journal
  /** Once the ledger is open. */
  epochs: Epochs | undefined
  failure: Error | undefined

  private readonly transfer: Transfer
  /** Until the journal is read, an instance that looks new may be one that this member has spoken in. */
  private started: Promise<void> | undefined
  /** Why calls are refused. A member that is leaving refuses them, and still serves its peers. */
  private ended: Error | undefined
  private silenced: Promise<unknown> | undefined
  /** The calls that wait in `within`: how to reject each, and the instance that it is about. */
  private readonly calls = new Map<(reason: Error) => void, string | undefined>()
  private readonly unseated = new Waiters<void>()

  constructor(
    private readonly components: NetworkComponents & MembershipComponents,
    private readonly init: RunInit,
  ) {
    const { settings } = init
    const { maxValueSize } = settings.committee
    const failed = (error: Error): void => this.fail(error)
    const faultIn = (protocol: string) => (peerId: string, kind: Fault['kind']) =>
      init.fault(peerId, { kind, protocol })
    const seat = () => this.epochs?.membership.seat
    const ledger = new Ledger(settings.store, failed, init.entries)
    const log = new OrderedLog({
      ledger,
      maxValueSize,
      failed,
      enabled: settings.log,
      predicate: init.validateEntry,
    })
    this.ledger = ledger
    this.log = log
    this.journal = new Journal(ledger)
    this.transfer = new Transfer(components, {
      lasting: log.lasting,
      maxValueSize,
      allowed: (peerId) => seat()?.company.some((member) => member.peerId === peerId) ?? false,
      addresses: (peerId) => seat()?.lineage.addressesOf(peerId) ?? [],
      fault: faultIn(TRANSFER),
      failed,
    })
    this.proofs = new Proofs(components, {
      chain: () => seat()?.lineage.chain ?? chainOf(settings.committee),
      length: () => log.history.written.length,
      tree: () => log.history.tree,
      digest: (id) => this.journal.digest(APP + id),
      decided: (id, signal) =>
        this.inEpoch((engine) => engine.decision(APP + id, signal), { signal }).catch((error) => {
          if (!(error instanceof PrunedError)) throw error
        }),
      sync: (signal) => log.sync(signal),
      fault: faultIn(PROOF),
      failed,
    })
  }

  start(): Promise<void> {
    this.started = Promise.resolve().then(() => this.load())
    return this.started
  }

  /** Throws once the run has stopped or failed. A call that began in it must not go on in the next. */
  live(): this {
    if (this.ended !== undefined) throw this.ended
    return this
  }

  /** Waits for `work` and for the start, but no longer than the run lasts. */
  async within(id?: string, work?: Promise<unknown>): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<unknown>()
    this.calls.set(reject, id)
    Promise.all([work, this.started]).then(resolve, reject)
    await promise.finally(() => this.calls.delete(reject))
  }

  /** Waits until this member takes part in an epoch. */
  async seated(id?: string, signal?: AbortSignal): Promise<Engine> {
    for (;;) {
      const engine = this.live().epochs?.session?.engine
      if (engine !== undefined) return engine
      await this.within(id, this.unseated.wait(SEAT, signal))
    }
  }

  /** Runs `task` once this member takes part in an epoch, and again in the next if that one ends first. */
  async inEpoch<Result>(
    task: (engine: Engine) => Result | Promise<Result>,
    { id, signal }: { id?: string; signal?: AbortSignal } = {},
  ): Promise<Result> {
    for (;;) {
      const engine = this.live().epochs?.session?.engine
      try {
        if (engine !== undefined) return await task(engine)
        await this.seated(id, signal)
      } catch (error) {
        if (error !== HANDED_OVER) throw error
      }
    }
  }

  /** Also for the calls that have not reached the engine yet, such as one whose predicate still runs. */
  async abandon(id: string): Promise<void> {
    for (const [reject, about] of this.calls) if (about === id) reject(abandoned(id))
    await this.within()
    await this.inEpoch((engine) => engine.abandon(id))
  }

  async stop(): Promise<void> {
    await this.silence(new NotRunningError('The service has stopped.'))
    await this.ledger.close()
  }

  problems(): Problem[] {
    const problems = [this.ledger, this.epochs, this.log].flatMap((part) => part?.problems() ?? [])
    const { failure } = this
    // A part that has stopped the member may list the failure itself, under a kind of its own.
    if (failure === undefined || problems.some(({ message }) => message === failure.message)) return problems
    const kind = failure instanceof SplitError ? 'split' : 'store'
    return [{ kind, message: failure.message, blocking: true }, ...problems]
  }

  private async load(): Promise<void> {
    const { ledger, log, transfer, init } = this
    const { committee } = init.settings
    await Promise.all([loadSignatures(), loadRistretto()])
    await ledger.open({ committee: committee.fingerprint, peerId: this.components.peerId.toString() })
    log.load()
    const epochs = new Epochs(this.components, {
      ...init,
      ledger,
      log,
      transfer,
      seated: () => this.unseated.resolve(SEAT),
      dismissed: (epoch) =>
        this.end(
          new RemovedError(
            `This member has been removed: the committee of epoch ${epoch} goes on without it.`,
          ),
        ),
      failed: (error) => this.fail(error),
    })
    this.epochs = epochs
    await epochs.load()
    await ledger.accept()
    log.start()
    await transfer.start()
    await this.proofs.start()
    await epochs.start()
  }

  private end(reason: Error): void {
    if (this.ended !== undefined) return
    this.ended = reason
    for (const reject of this.calls.keys()) reject(reason)
    this.unseated.rejectAll(reason)
    this.proofs.end(reason)
    this.log.stop(reason)
  }

  private silence(reason: Error): Promise<unknown> {
    this.end(reason)
    this.transfer.end(reason)
    this.silenced ??= Promise.all([this.epochs?.stop(reason), this.proofs.stop(), this.transfer.stop()])
    return this.silenced
  }

  private fail(error: Error): void {
    if (this.failure !== undefined) return
    this.failure = error
    this.silence(error).catch(() => {})
    this.init.failed(error)
  }
}
