/** The store on disk: LevelDB, audited before it opens, with every batch synced. */
import { existsSync } from 'node:fs'
import { realpath } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { StoreError } from '../../errors.ts'
import { errorCode, makeFolder } from '../../platform/files.node.ts'
import type { Problem } from '../../problem.ts'
import { damaged } from '../ledger.ts'
import type { DiskUse, Store } from '../store.ts'
import { WriteCounter } from './audit.ts'
import { type Changes, Database, type Level } from './database.ts'
import { Scrub } from './scrub.ts'
import { Watch } from './watch.ts'

const OPTIONS = {
  valueEncoding: 'view',
  // Coded symbols do not shrink, and the audit reads tables as they are.
  compression: false,
  // With the default of 4 MiB, the journal of one large value sets off several compactions.
  writeBufferSize: 32 * 2 ** 20,
}

/** The folders that this process has open. Asking LevelDB for its lock a second time would release it. */
const held = new Set<string>()

/**
 * A store in the folder `path`, which is made if need be. One member at a time can have it open. A
 * damaged one refuses to open, with a `StoreError`, and its data stays as it is.
 */
export function levelStore(path: string): Store {
  return new LevelStore(path)
}

export class LevelStore implements Store {
  private opened: Database | undefined

  constructor(private readonly path: string) {}

  private get live(): Database {
    if (this.opened === undefined) throw new StoreError(`The store ${this.path} is not open.`)
    return this.opened
  }

  async open(failed: (error: Error) => void = () => {}): Promise<void> {
    let folder: string | undefined
    let counter: WriteCounter | undefined
    let db: Level | undefined
    try {
      await makeFolder(this.path)
      const real = await realpath(this.path)
      if (held.has(real)) throw inUse(this.path)
      folder = real
      held.add(folder)
      await checkUnlocked(folder)
      // A member that started in the meantime makes its files look damaged.
      const unlessInUse = async (error: unknown): Promise<never> => {
        await checkUnlocked(real)
        throw error
      }
      counter = await WriteCounter.audit(this.path).catch(unlessInUse)
      const found = (error: Error): void => database.foundDamage(error)
      const scrub = await Scrub.prepare(folder, counter.tables, found).catch(unlessInUse)
      db = new ClassicLevel(folder, OPTIONS)
      await db.open()
      const database = new Database(db, folder, { counter, scrub, watch: new Watch(this.path) }, failed)
      await database.start()
      this.opened = database
    } catch (error) {
      await Promise.all([counter?.close(), db?.close()])
      if (folder !== undefined) held.delete(folder)
      throw explain(error as Error, this.path)
    }
  }

  get(key: string): Uint8Array | undefined {
    return this.live.get(key)
  }

  async *entries(prefix: string): AsyncGenerator<[string, Uint8Array]> {
    yield* this.live.entries(prefix)
  }

  async write(changes: Changes): Promise<void> {
    await this.live.write(changes)
  }

  problems(): Problem[] {
    return this.opened?.problems() ?? []
  }

  disk(): DiskUse | undefined {
    return this.opened?.disk()
  }

  async close(): Promise<void> {
    const { opened } = this
    this.opened = undefined
    await opened?.close().finally(() => held.delete(opened.folder))
  }
}

/** Whether a member, in this process or another, has the store in `path` open. */
export async function isInUse(path: string): Promise<boolean> {
  if (!existsSync(join(path, 'LOCK'))) return false
  const folder = await realpath(path)
  if (held.has(folder)) return true
  return checkUnlocked(folder).then(
    () => false,
    (error: Error) => {
      if (isLocked(error.cause as Error)) return true
      throw explain(error, path)
    },
  )
}

/** With these options LevelDB takes its lock and then gives up, before it reads any data. */
async function checkUnlocked(folder: string): Promise<void> {
  try {
    await new ClassicLevel(folder, { createIfMissing: false, errorIfExists: true }).open()
  } catch (error) {
    if (errorCode((error as Error).cause) === 'LEVEL_LOCKED') throw error
  }
}

export function inUse(path: string): StoreError {
  return new StoreError(
    `The store ${path} is in use by a member that is already running. Stop that one first.`,
  )
}

/** classic-level gives the same code to a lock file that cannot be made at all. */
function isLocked(cause: Error): boolean {
  return errorCode(cause) === 'LEVEL_LOCKED' && !/denied|read-only|no space/i.test(cause.message)
}

function explain(error: Error, path: string): StoreError {
  if (error instanceof StoreError) return error
  const cause = (error.cause ?? error) as Error
  if (errorCode(cause) === 'LEVEL_CORRUPTION') return damaged(`LevelDB says of ${path}: ${cause.message}`)
  if (isLocked(cause)) return inUse(path)
  const advice = "Check the disk's free space, and the folder's owner and mode."
  return new StoreError(`Cannot open the store ${path}: ${cause.message}. ${advice}`, { cause })
}
