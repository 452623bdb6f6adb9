/**
 * Checked entries in a store, written by group commit. Without a store they stay in memory.
 *
 * Changes gather until someone waits for them, and then go out in one synced batch, while those made
 * in the meantime gather for the next. Waiters are called in order. If a write fails none is ever
 * called again, so the member falls silent rather than say what it has not recorded.
 */
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { crc32 } from '#crc32'
import { StoreError } from '../errors.ts'
import type { Store } from './store.ts'

const FORMAT_VERSION = 1

/** Holds JSON, with no checksum, so that every release can read the version. */
const FORMAT_KEY = 'format'

const CHECKSUM_SIZE = 4

/** Whose store it is. */
interface Owner {
  readonly committee: string
  readonly peerId: string
}

export function damaged(what: string): StoreError {
  return new StoreError(`The store is damaged: ${what}. Move it aside to start with an empty one.`)
}

export class Ledger {
  /** Without a store, every entry. With one, the changes that no write has taken yet. */
  private changes = new Map<string, Uint8Array | undefined>()
  private waiters: (() => void)[] = []
  private writing: Promise<void> | undefined
  private ended = false

  constructor(
    private readonly store: Store | undefined,
    private readonly onFailure: (error: StoreError) => void,
    /** Without a store, where the entries stay when the service stops and starts again. */
    memory?: Map<string, Uint8Array>,
  ) {
    if (store === undefined && memory !== undefined) this.changes = memory
  }

  get durable(): boolean {
    return this.store !== undefined
  }

  async open(owner: Owner): Promise<void> {
    if (this.store === undefined) return
    await this.store.open()
    const format = this.store.get(FORMAT_KEY)
    if (format !== undefined) return checkFormat(format, owner)
    for await (const _ of this.store.entries('')) throw damaged('it has entries but no format version')
    const fresh = fromString(JSON.stringify({ version: FORMAT_VERSION, ...owner }))
    await this.store.write(new Map([[FORMAT_KEY, fresh]]))
  }

  /** What has been written. A change shows here by the time that `afterWrite` calls back. */
  get(key: string): Uint8Array | undefined {
    if (this.store === undefined) return this.changes.get(key)
    const sealed = this.store.get(key)
    return sealed && unseal(key, sealed)
  }

  /** What earlier runs wrote. For use at the start. */
  async *entries(prefix: string): AsyncGenerator<[key: string, value: Uint8Array]> {
    for await (const [key, sealed] of this.store?.entries(prefix) ?? []) yield [key, unseal(key, sealed)]
  }

  /** The value may come in parts, which are joined in the one copy that is made. */
  put(key: string, value: Uint8Array | readonly Uint8Array[]): void {
    if (this.durable) this.changes.set(key, seal(key, value instanceof Uint8Array ? [value] : value))
    else this.changes.set(key, value instanceof Uint8Array ? value : concat([...value]))
  }

  delete(key: string): void {
    if (this.durable) this.changes.set(key, undefined)
    else this.changes.delete(key)
  }

  /** Calls back once every change so far is on disk. Without a store, that is at once. */
  afterWrite(waiter: () => void): void {
    if (this.ended) return
    if (this.store === undefined) {
      waiter()
      return
    }
    this.waiters.push(waiter)
    this.writing ??= this.writeWhileWanted(this.store)
  }

  async close(): Promise<void> {
    this.afterWrite(() => {})
    await this.writing
    this.ended = true
    await this.store?.close()
  }

  private async writeWhileWanted(store: Store): Promise<void> {
    // Lets the caller finish, so that all the instances stepped in one turn share a write.
    await Promise.resolve()
    try {
      while (this.waiters.length > 0) {
        const { changes, waiters } = this
        this.changes = new Map()
        this.waiters = []
        if (changes.size > 0) await store.write(changes)
        for (const waiter of waiters) waiter()
      }
    } catch (cause) {
      this.ended = true
      const advice = 'This member has stopped sending; free or mend the disk and start it again.'
      this.onFailure(
        new StoreError(`Cannot write to the store: ${(cause as Error).message}. ${advice}`, { cause }),
      )
    }
    this.writing = undefined
  }
}

/** It covers the key too, so that an entry under another key is damage. */
function checksum(key: string, value: Uint8Array): number {
  return crc32(value, crc32(key))
}

function seal(key: string, parts: readonly Uint8Array[]): Uint8Array {
  const sealed = concat([new Uint8Array(CHECKSUM_SIZE), ...parts])
  const sum = checksum(key, sealed.subarray(CHECKSUM_SIZE))
  for (let at = 0; at < CHECKSUM_SIZE; at++) sealed[at] = sum >>> (8 * at)
  return sealed
}

function unseal(key: string, sealed: Uint8Array): Uint8Array {
  const value = sealed.subarray(CHECKSUM_SIZE)
  const sum = sealed.subarray(0, CHECKSUM_SIZE).reduceRight((high, byte) => 256 * high + byte, 0)
  if (sealed.length >= CHECKSUM_SIZE && sum === checksum(key, value)) return value
  throw damaged(`the entry ${JSON.stringify(key)} fails its checksum`)
}

function checkFormat(bytes: Uint8Array, owner: Owner): void {
  let format: Partial<Owner & { version: number }> | null = null
  try {
    format = JSON.parse(toText(bytes))
  } catch {
    // Reported below.
  }
  if (typeof format?.version !== 'number') throw damaged('its format version cannot be read')
  if (format.version !== FORMAT_VERSION) {
    throw new StoreError(
      `The store has format version ${format.version}, and this release reads version ${FORMAT_VERSION}. Upgrade ocior-mvba.`,
    )
  }
  if (format.committee !== owner.committee || format.peerId !== owner.peerId) {
    throw new StoreError(
      `The store belongs to member ${format.peerId} of committee ${format.committee}. Give each member of each committee its own.`,
    )
  }
}
