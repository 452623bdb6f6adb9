/** Runs an app's state machine on the ordered log. runner.ts calls the machine, and this file serves the callers. */
import type { AbortOptions } from '@libp2p/interface'
import { NotRunningError } from '../errors.ts'
import { Callers } from '../log/callers.ts'
import { ATTACH, type Host } from '../service/attachment.ts'
import type { Mvba } from '../service/types.ts'
import { Progress } from './progress.ts'
import { type Outcome, Results } from './results.ts'
import { Runner } from './runner.ts'
import type { Replica, ReplicateOptions, StateMachine } from './types.ts'

/**
 * Applies the log to `machine`, which must be in its initial state, until the service stops. Resolves once
 * the state reflects all that this member had stored at the call. A service runs one machine at a time.
 */
export async function replicate<Result>(
  service: Mvba,
  machine: StateMachine<Result>,
  { snapshotEvery }: ReplicateOptions = {},
): Promise<Replica<Result>> {
  if (typeof (service as Partial<Host> | undefined)?.[ATTACH] !== 'function') {
    throw new TypeError('service must be one that mvba() has made, such as node.services.mvba.')
  }
  for (const name of ['apply', 'snapshot', 'restore'] as const) {
    if (typeof machine?.[name] !== 'function')
      throw new TypeError(`The machine's ${name} must be a function.`)
  }
  if (snapshotEvery !== undefined && !(Number.isSafeInteger(snapshotEvery) && snapshotEvery >= 1)) {
    throw new TypeError('snapshotEvery must be a whole number of at least 1.')
  }
  return RunningReplica.start(service as Host, machine, snapshotEvery)
}

class RunningReplica<Result> implements Replica<Result> {
  readonly stopped: Promise<Error>

  readonly #service: Host
  readonly #ending = new AbortController()
  readonly #callers = new Callers()
  readonly #progress = new Progress()
  readonly #results = new Results<Result>()
  readonly #restored = Promise.withResolvers<void>()

  static async start<Result>(
    service: Host,
    machine: StateMachine<Result>,
    snapshotEvery: number | undefined,
  ): Promise<Replica<Result>> {
    const { length } = service.status().log
    const replica = new RunningReplica(service, machine, snapshotEvery)
    const caughtUp = replica.#restored.promise.then(
      () => new Promise<void>((resolve) => replica.#progress.when(length, resolve)),
    )
    const failure = await Promise.race([caughtUp, replica.stopped])
    if (failure !== undefined) throw failure
    return replica
  }

  private constructor(service: Host, machine: StateMachine<Result>, snapshotEvery: number | undefined) {
    this.#service = service
    const runner = new Runner({
      service,
      machine,
      snapshotEvery,
      signal: this.#ending.signal,
      applied: (index, outcome) => {
        this.#results.add(index, outcome)
        this.#progress.reach(index + 1)
      },
      restored: (count) => {
        this.#progress.reach(count)
        this.#restored.resolve()
      },
    })
    this.stopped = runner.run().catch((error: Error) => this.#end(error))
  }

  get applied(): number {
    return this.#progress.count
  }

  async submit(entry: Uint8Array, { signal }: AbortOptions = {}): Promise<Result> {
    const claim = this.#results.open(this.applied)
    const outcome = await this.#whenApplied<Outcome<Result>>(
      signal,
      async () => (await this.#service.append(entry, { signal })) + 1,
      (count) => this.#results.take(count - 1, claim),
    ).finally(() => this.#results.close(claim))
    if ('error' in outcome) throw outcome.error
    return outcome.result
  }

  sync({ signal }: AbortOptions = {}): Promise<number> {
    return this.#whenApplied(
      signal,
      () => this.#service.sync({ signal }),
      () => this.applied,
    )
  }

  async stop(): Promise<void> {
    this.#end(new NotRunningError('The replica has stopped.'))
    await this.stopped
  }

  /** Learns a count of entries from `ask`, and calls `answer` as soon as so many are applied. */
  async #whenApplied<Answer>(
    signal: AbortSignal | undefined,
    ask: () => Promise<number>,
    answer: (count: number) => Answer,
  ): Promise<Answer> {
    this.#ending.signal.throwIfAborted()
    signal?.throwIfAborted()
    return this.#callers.wait<Answer>(signal, (settle) => {
      let waits = true
      let withdraw: (() => void) | undefined
      ask().then((count) => {
        if (waits) withdraw = this.#progress.when(count, () => settle(answer(count)))
      }, settle)
      return () => {
        waits = false
        withdraw?.()
      }
    })
  }

  /** Gives the first reason. */
  #end(reason: Error): Error {
    this.#ending.abort(reason)
    this.#callers.rejectAll(reason)
    return this.#ending.signal.reason
  }
}
