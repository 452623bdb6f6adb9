/** The store on disk: LevelDB, audited before it opens, with every batch synced. */
import { mkdir, realpath } from 'node:fs/promises'
import { ClassicLevel } from 'classic-level'
import { StoreError } from '../../errors.ts'
import { errorCode } from '../../platform/files.node.ts'
import type { Problem } from '../../problem.ts'
import { damaged } from '../ledger.ts'
import type { Store } from '../store.ts'
import { WriteCounter } from './audit.ts'
import { Watch } from './watch.ts'

const OPTIONS = {
  valueEncoding: 'view',
  // Coded symbols do not shrink, and the audit reads tables as they are.
  compression: false,
  // With the default of 4 MiB, the journal of one large value sets off several compactions.
  writeBufferSize: 32 * 2 ** 20,
}

/** Bytes of a batch's average change. */
const LARGE_CHANGE = 4096

type Changes = ReadonlyMap<string, Uint8Array | undefined>

/** The folders that this process has open. Asking LevelDB for its lock a second time would release it. */
const held = new Set<string>()

/**
 * A store in the folder `path`, which is made if need be. One member at a time can have it open. A
 * damaged one refuses to open, with a `StoreError`, and its data stays as it is.
 */
export function levelStore(path: string): Store {
  return new LevelStore(path)
}

interface Opened {
  readonly db: ClassicLevel<string, Uint8Array>
  readonly counter: WriteCounter
  readonly watch: Watch
  readonly folder: string
  /** A write has failed, perhaps half way, and one after it would leave a hole in the log. */
  failure?: unknown
}

export class LevelStore implements Store {
  private opened: Opened | undefined

  constructor(private readonly path: string) {}

  private get live(): Opened {
    if (this.opened === undefined) throw new StoreError(`The store ${this.path} is not open.`)
    return this.opened
  }

  async open(): Promise<void> {
    let folder: string | undefined
    let counter: WriteCounter | undefined
    try {
      await mkdir(this.path, { recursive: true, mode: 0o700 })
      const real = await realpath(this.path)
      if (held.has(real)) throw inUse(this.path)
      folder = real
      held.add(folder)
      await checkUnlocked(folder)
      counter = await WriteCounter.audit(this.path).catch(async (error) => {
        // A member that started in the meantime makes its files look damaged.
        await checkUnlocked(real)
        throw error
      })
      const db = new ClassicLevel<string, Uint8Array>(folder, OPTIONS)
      await db.open()
      const watch = new Watch(this.path)
      await watch.start()
      this.opened = { db, counter, watch, folder }
    } catch (error) {
      await counter?.close()
      if (folder !== undefined) held.delete(folder)
      throw explain(error as Error, this.path)
    }
  }

  get(key: string): Uint8Array | undefined {
    return this.live.db.getSync(key)
  }

  async *entries(prefix: string): AsyncGenerator<[string, Uint8Array]> {
    for await (const entry of this.live.db.iterator({ gte: prefix })) {
      if (!entry[0].startsWith(prefix)) return
      yield entry
    }
  }

  async write(changes: Changes): Promise<void> {
    const { live } = this
    live.failure ??= live.counter.failure ?? live.watch.loss
    if (live.failure !== undefined) throw live.failure
    const count = changes.size
    try {
      await writeSynced(live.db, changes)
      if (this.opened === live) live.counter.add(count)
    } catch (error) {
      live.failure = error
      throw error
    }
  }

  problems(): Problem[] {
    return this.opened?.watch.problems() ?? []
  }

  async close(): Promise<void> {
    if (this.opened === undefined) return
    const { db, counter, watch, folder } = this.opened
    this.opened = undefined
    watch.stop()
    await Promise.all([counter.close(), db.close()]).finally(() => held.delete(folder))
  }
}

/**
 * A chained batch costs half as much for each change, but its copy of the values stays until a garbage
 * collection, which knows nothing of its size. So large values go in an array, whose copy is freed at once.
 */
function writeSynced(db: Opened['db'], changes: Changes): Promise<void> {
  let bytes = 0
  for (const value of changes.values()) bytes += value?.length ?? 0
  if (bytes > LARGE_CHANGE * changes.size) {
    const operations = Array.from(changes, ([key, value]) =>
      value === undefined ? { type: 'del' as const, key } : { type: 'put' as const, key, value },
    )
    return db.batch(operations, { sync: true })
  }
  const batch = db.batch()
  for (const [key, value] of changes) value === undefined ? batch.del(key) : batch.put(key, value)
  return batch.write({ sync: true })
}

/** With these options LevelDB takes its lock and then gives up, before it reads any data. */
async function checkUnlocked(folder: string): Promise<void> {
  try {
    await new ClassicLevel(folder, { createIfMissing: false, errorIfExists: true }).open()
  } catch (error) {
    if (errorCode((error as Error).cause) === 'LEVEL_LOCKED') throw error
  }
}

function inUse(path: string): StoreError {
  return new StoreError(
    `The store ${path} is in use by a member that is already running. Stop that one first.`,
  )
}

function explain(error: Error, path: string): StoreError {
  if (error instanceof StoreError) return error
  const cause = (error.cause ?? error) as Error
  if (errorCode(cause) === 'LEVEL_CORRUPTION') return damaged(`LevelDB says of ${path}: ${cause.message}`)
  // classic-level gives the same code to a lock file that cannot be made at all.
  if (errorCode(cause) === 'LEVEL_LOCKED' && !/denied|read-only|no space/i.test(cause.message)) {
    return inUse(path)
  }
  const advice = "Check the disk's free space, and the folder's owner and mode."
  return new StoreError(`Cannot open the store ${path}: ${cause.message}. ${advice}`, { cause })
}
