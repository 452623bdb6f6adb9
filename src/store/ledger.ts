/**
 * Checked entries in a store, written by group commit. Without a store they stay in memory.
 *
 * Changes gather until someone waits for them, and then go out in one synced batch, while those made
 * in the meantime gather for the next. Waiters are called in order. If a write or a read fails none is
 * ever called again, so the member falls silent rather than say what it has not recorded.
 */
import { concat } from 'uint8arrays/concat'
import { NotRunningError, StoreError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import {
  checkFormat,
  damaged,
  encodeFormat,
  FORMAT_KEY,
  FORMAT_VERSION,
  type Owner,
  seal,
  unseal,
} from './format.ts'
import { Hangs } from './hangs.ts'
import type { Store } from './store.ts'

export { damaged }

const SILENT = 'This member has stopped sending; free or mend the disk and start it again.'

/** How long a deletion waits for a write to share, so that an idle member gets the space back too. */
const DELETION_MS = 1000

type Changes = Map<string, Uint8Array | undefined>

export class Ledger {
  /** Without a store, every entry. With one, the changes that no write has taken yet. */
  private changes: Changes = new Map()
  /** The changes of the write that is under way. */
  private taken: Changes | undefined
  private waiters: (() => void)[] = []
  /** Those that the write under way is for. */
  private served: (() => void)[] = []
  private writing: Promise<void> | undefined
  /** Until then the start may refuse the store, and must leave it as it was. */
  private accepted = false
  /** Whether the store had an older format when it was opened. */
  upgraded = false
  /** Why nothing more is written, once the ledger has failed or closed. */
  private ended: Error | undefined
  private deletionDue: ReturnType<typeof setTimeout> | undefined
  private readonly hangs = new Hangs()

  constructor(
    private readonly store: Store | undefined,
    private readonly onFailure: (error: Error) => void,
    /** Without a store, where the entries stay when the service stops and starts again. */
    memory?: Map<string, Uint8Array>,
  ) {
    if (store === undefined && memory !== undefined) this.changes = memory
  }

  get durable(): boolean {
    return this.store !== undefined
  }

  /** Whether a write is under way, so that one asked for now would wait for it. */
  get busy(): boolean {
    return this.taken !== undefined
  }

  get hung(): boolean {
    return this.busy && this.hangs.problems().length > 0
  }

  /** Writes nothing. A store that is new or of an older format is marked by the first write, whatever else that holds. */
  async open(owner: Owner): Promise<void> {
    const { store } = this
    if (store === undefined) return
    await this.hangs.watch('Opening the store', () => store.open((error) => this.fail(error)))
    const format = this.read(store, FORMAT_KEY)
    if (format === undefined) {
      for await (const _ of this.scan(store, '')) throw damaged('it has entries but no format version')
    } else if (checkFormat(format, owner) === FORMAT_VERSION) return
    this.upgraded = format !== undefined
    this.changes.set(FORMAT_KEY, encodeFormat(owner))
  }

  /** Once every part of the member has read what it needs, and none has refused it. */
  async accept(): Promise<void> {
    this.accepted = true
    await this.written()
  }

  /** What has been written. A change shows here by the time that `afterWrite` calls back. */
  get(key: string): Uint8Array | undefined {
    if (this.store === undefined) return this.changes.get(key)
    const sealed = this.read(this.store, key)
    return sealed && this.check(key, sealed)
  }

  /** The value after every change so far, written or not. */
  latest(key: string): Uint8Array | undefined {
    const changes = this.changes.has(key) ? this.changes : this.taken
    if (this.store === undefined || !changes?.has(key)) return this.get(key)
    const sealed = changes.get(key)
    return sealed && unseal(key, sealed)
  }

  /** What has been written under `prefix`, a few entries at a time. A store gives them in the order of the keys. */
  async *entries(prefix: string): AsyncGenerator<[key: string, value: Uint8Array]> {
    if (this.store === undefined) {
      for (const [key, value] of this.changes) if (key.startsWith(prefix)) yield [key, value as Uint8Array]
    } else
      for await (const [key, sealed] of this.scan(this.store, prefix)) yield [key, this.check(key, sealed)]
  }

  /** The value may come in parts, which are joined in the one copy that is made. */
  put(key: string, value: Uint8Array | readonly Uint8Array[]): void {
    if (this.durable) this.changes.set(key, seal(key, value instanceof Uint8Array ? [value] : value))
    else this.changes.set(key, value instanceof Uint8Array ? value : concat([...value]))
  }

  delete(key: string): void {
    if (this.durable) this.changes.set(key, undefined)
    else this.changes.delete(key)
    if (!this.durable || this.ended !== undefined) return
    this.deletionDue ??= setTimeout(() => {
      this.deletionDue = undefined
      if (this.accepted && [...this.changes.values()].includes(undefined)) this.writeSoon()
    }, DELETION_MS)
  }

  /** Deletes a key that was put only once. If no write has taken it yet, the store never hears of it. */
  retract(key: string): void {
    if (this.changes.get(key) === undefined) this.delete(key)
    else this.changes.delete(key)
  }

  /** Calls back once every change so far is on disk. Without a store, that is at once. */
  afterWrite(waiter: () => void): void {
    if (this.ended !== undefined) return
    if (this.store === undefined) {
      waiter()
      return
    }
    this.waiters.push(waiter)
    this.writing ??= this.writeWhileWanted(this.store)
  }

  /** For changes that nobody waits for, and that should not wait for the next that somebody does. */
  writeSoon(): void {
    if (this.waiters.length === 0) this.afterWrite(() => {})
  }

  /** Calls back when the write that is under way has ended, and asks for no other. Only while `busy`. */
  afterThisWrite(waiter: () => void): void {
    this.served.push(waiter)
  }

  /** `afterWrite` as a promise, which rejects if the ledger fails or closes first. */
  written(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.afterWrite(resolve)
      void Promise.resolve(this.writing).then(() => reject(this.ended))
    })
  }

  async close(): Promise<void> {
    const { store } = this
    if (this.accepted) this.writeSoon()
    await this.writing
    this.ended ??= new NotRunningError('The service has stopped.')
    clearTimeout(this.deletionDue)
    if (store === undefined) return
    try {
      await this.hangs.watch('Closing the store', () => store.close())
    } catch (cause) {
      const error = new StoreError(`Cannot close the store: ${(cause as Error).message}.`, { cause })
      this.onFailure(error)
      throw error
    }
  }

  problems(): Problem[] {
    return [...this.hangs.problems(), ...(this.store?.problems?.() ?? [])]
  }

  private async writeWhileWanted(store: Store): Promise<void> {
    // Lets the caller finish, so that all the instances stepped in one turn share a write.
    await Promise.resolve()
    try {
      while (this.waiters.length > 0 && this.ended === undefined) {
        this.served = this.waiters
        this.waiters = []
        if (this.changes.size > 0) await this.write(store)
        for (const waiter of this.served.splice(0)) if (this.ended === undefined) waiter()
      }
    } catch (error) {
      this.fail(error as Error)
    }
    this.writing = undefined
  }

  private async write(store: Store): Promise<void> {
    const { changes } = this
    this.changes = new Map()
    this.taken = changes
    try {
      await this.hangs.watch('A write to the store', () => store.write(changes))
    } catch (cause) {
      throw new StoreError(`Cannot write to the store: ${(cause as Error).message}. ${SILENT}`, { cause })
    } finally {
      this.taken = undefined
    }
  }

  private read(store: Store, key: string): Uint8Array | undefined {
    try {
      return store.get(key)
    } catch (cause) {
      throw this.unreadable(cause as Error)
    }
  }

  private async *scan(store: Store, prefix: string): AsyncGenerator<[string, Uint8Array]> {
    let iterator: AsyncIterator<[string, Uint8Array]> | undefined
    try {
      const entries = store.entries(prefix)[Symbol.asyncIterator]()
      iterator = entries
      for (;;) {
        const next = await this.hangs.watch('A read of the store', () => entries.next())
        if (next.done) return
        yield next.value
      }
    } catch (cause) {
      throw this.unreadable(cause as Error)
    } finally {
      await iterator?.return?.()
    }
  }

  private check(key: string, sealed: Uint8Array): Uint8Array {
    try {
      return unseal(key, sealed)
    } catch (error) {
      throw this.fail(error as Error)
    }
  }

  private unreadable(cause: Error): Error {
    return this.fail(new StoreError(`Cannot read the store: ${cause.message}. ${SILENT}`, { cause }))
  }

  private fail(error: Error): Error {
    if (this.ended !== undefined) return this.ended
    this.ended = error
    // The reader may be in the middle of a step, which the member's stop must not cut into.
    queueMicrotask(() => this.onFailure(error))
    return error
  }
}
