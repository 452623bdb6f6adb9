/**
 * The one loop that calls an app's machine: it restores the last snapshot, applies the log from there, and
 * takes the snapshots that are due. The state is only ever stored as a whole snapshot, beside a log that is
 * pruned no further, so a kill at any moment costs no more than applying some entries again.
 */
import { PrunedError, StoreError } from '../errors.ts'
import type { AppPort } from '../log/app-port.ts'
import type { Snapshot } from '../log/snapshots.ts'
import type { LogEntry } from '../log/types.ts'
import type { Problem } from '../problem.ts'
import { ATTACH, type Host } from '../service/attachment.ts'
import type { Outcome } from './results.ts'
import { snapshotDistance } from './schedule.ts'
import type { ReplicateOptions, StateMachine } from './types.ts'

interface RunnerInit<Result> extends ReplicateOptions {
  readonly service: Host
  readonly machine: StateMachine<Result>
  /** Ends the run once the machine's present call has returned. */
  readonly signal: AbortSignal
  applied(index: number, outcome: Outcome<Result>): void
  restored(count: number): void
}

export class Runner<Result> {
  private readonly app: AppPort
  /** How many entries the state reflects once the machine's present call has returned. */
  private position = 0
  /** The last snapshot that was stored or restored. */
  private last: { readonly index: number; readonly size: number } | undefined
  /** The positions at which members want a snapshot, so that they can prune. */
  private readonly demands = new Set<number>()
  private reading = new AbortController()
  private problem: Problem | undefined

  constructor(private readonly init: RunnerInit<Result>) {
    init.signal.addEventListener('abort', () => this.reading.abort())
    this.app = init.service[ATTACH]({
      applied: () => this.position,
      demand: (index) => {
        this.demands.add(index)
        if (index === this.position) this.reading.abort()
      },
      problems: () => (this.problem === undefined ? [] : [this.problem]),
    })
  }

  /** Rejects with the reason why it has ended. */
  async run(): Promise<never> {
    try {
      const latest = this.app.latest()
      // A `snapshot` that cannot work should fail now, and not thousands of entries later.
      await (latest === undefined ? this.capture() : this.restore(latest))
      this.init.restored(this.position)
      for (;;) await this.follow()
    } finally {
      this.app.detach()
    }
  }

  /** Returns when the log is to be read anew. */
  private async follow(): Promise<void> {
    const { service, signal: ended } = this.init
    ended.throwIfAborted()
    this.reading = new AbortController()
    const { signal } = this.reading
    try {
      if (this.demands.has(this.position)) await this.snapshot()
      for await (const entry of service.log({ from: this.position, signal })) {
        const due = this.isDue(entry)
        await this.apply(entry)
        if (due || this.demands.has(this.position)) await this.snapshot()
      }
    } catch (error) {
      if (error instanceof PrunedError) await this.recover()
      else if (error !== signal.reason) throw error
    }
  }

  /** The next entry has been pruned. */
  private async recover(): Promise<void> {
    const snapshot = await this.app.recover(this.init.signal).catch((error) => {
      if (error instanceof PrunedError) this.report(`The app has stopped applying the log. ${error.message}`)
      throw error
    })
    await this.restore(snapshot)
    this.init.restored(this.position)
  }

  private isDue({ index, value }: LogEntry): boolean {
    const distance = this.init.snapshotEvery ?? snapshotDistance(value.length, this.last?.size ?? 0)
    return (index + 1) % distance === 0
  }

  private async apply({ index, value }: LogEntry): Promise<void> {
    let outcome: Outcome<Result>
    this.position = index + 1
    try {
      outcome = { result: await this.init.machine.apply(value, index) }
    } catch (error) {
      // Anyone can log an entry that makes every member throw, and that must not stop them all for good.
      if (error instanceof StoreError) throw this.fatal(`apply entry ${index}`, error)
      outcome = { error }
    }
    this.init.applied(index, outcome)
  }

  /** If the machine gives none, the log is kept instead. */
  private async snapshot(): Promise<void> {
    const index = this.position
    this.init.signal.throwIfAborted()
    if (this.last?.index !== index) {
      const bytes = await this.capture().catch((error) => {
        this.report(
          `The app could not take a snapshot, so the log cannot be pruned further: ${wordsOf(error)}`,
        )
      })
      if (bytes !== undefined) {
        await this.app.save(index, bytes)
        this.last = { index, size: bytes.length }
        this.problem = undefined
      }
    }
    this.demands.delete(index)
  }

  private async capture(): Promise<Uint8Array> {
    const bytes = await this.init.machine.snapshot()
    if (!(bytes instanceof Uint8Array)) throw new TypeError('snapshot must return a Uint8Array.')
    return bytes
  }

  private async restore({ index, bytes }: Snapshot): Promise<void> {
    this.init.signal.throwIfAborted()
    this.position = index
    this.last = { index, size: bytes.length }
    for (const demand of this.demands) if (demand <= index) this.demands.delete(demand)
    try {
      await this.init.machine.restore(bytes)
    } catch (error) {
      throw this.fatal(`restore the snapshot of ${index} entries`, error)
    }
  }

  private fatal(task: string, cause: unknown): Error {
    const message = `The app has stopped applying the log, because it could not ${task}: ${wordsOf(cause)}`
    this.report(message)
    return new Error(message, { cause })
  }

  private report(message: string): void {
    this.problem = { kind: 'log', message, blocking: false }
  }
}

function wordsOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
