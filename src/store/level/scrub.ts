/**
 * Checks the tables that a store had when it was opened, without holding up the start.
 *
 * LevelDB never looks at a table's checksums, so a damaged key reads as a missing one, and a compaction
 * copies the damage under a fresh checksum. Two rules prevent both:
 *
 * - Before a read counts, each block of an unchecked table that could hold its keys is checked.
 * - Until a table is checked it has a second name, a hard link in `unchecked/`, and so outlives a compaction
 *   and a crash. No read counts while a table that LevelDB has compacted is unchecked.
 */
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync } from 'node:fs'
import { link, mkdir, readdir, readFile, rm, rmdir, stat } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { StoreError } from '../../errors.ts'
import { errorCode, syncFolder } from '../../platform/files.node.ts'
import { damaged } from '../format.ts'
import { BEYOND, type RawKey, type TableInfo } from './files.ts'
import { Corrupt, firstWhere, Table } from './table.ts'
import type { LiveTables } from './tables.ts'

const UNCHECKED = 'unchecked'
/** Ends the link to a table that was found damaged, so that the next start looks at that first. */
const DAMAGED = '.damaged'

/** So many bytes of tables are checked before the store opens. That is all of a small store. */
const AT_ONCE = 4 * 2 ** 20
const BYTES_PER_MS = (32 * 2 ** 20) / 1000
/** A disk can also go bad under a member that runs, so all tables are checked again after this long. */
const AGAIN_MS = 24 * 3600_000
const INDEXES_KEPT = 64

export class Scrub {
  private readonly unchecked: Map<string, TableInfo>
  /** Lists of tables in the order of their keys, which do not overlap within a list. */
  private readonly runs: TableInfo[][]
  private readonly indexes = new Map<string, Table>()
  private readonly stopping = new AbortController()
  private edition = -1
  private working: Promise<void> | undefined

  private constructor(
    private readonly folder: string,
    tables: readonly TableInfo[],
    private readonly failed: (error: StoreError) => void,
  ) {
    this.unchecked = new Map(tables.map((table) => [table.name, table]))
    const runs = new Map<number | string, TableInfo[]>()
    for (const table of [...tables].sort((a, b) => (a.first < b.first ? -1 : 1))) {
      // Only the tables of level 0 overlap each other.
      const run = table.level || table.name
      if (runs.get(run)?.push(table) === undefined) runs.set(run, [table])
    }
    this.runs = [...runs.values()]
  }

  /** Before LevelDB opens the folder. Throws `StoreError` at damage. `failed` is told of what is found later. */
  static async prepare(
    folder: string,
    tables: ReadonlyMap<string, TableInfo>,
    failed: (error: StoreError) => void,
  ): Promise<Scrub> {
    const links = join(folder, UNCHECKED)
    const left = new Set(await readdir(links).catch(unlessAbsent))
    for (const name of left) {
      const table = tables.get(basename(name, DAMAGED))
      if (table === undefined) await checkFile(join(links, name))
      else if (name !== table.name) await checkFile(join(folder, table.name), table.size)
    }

    const later: TableInfo[] = []
    let room = AT_ONCE
    for (const table of tables.values()) {
      const path = join(folder, table.name)
      if (table.size <= room) room -= table.size
      else if (await keep(path, links)) {
        later.push(table)
        left.delete(table.name)
        continue
      }
      await checkFile(path, table.size)
    }
    for (const name of left) await rm(join(links, name), { force: true })
    if (later.length > 0) for (const changed of [links, folder]) await syncFolder(changed)
    return new Scrub(folder, later, failed)
  }

  get done(): boolean {
    return this.unchecked.size === 0
  }

  /** Once LevelDB has opened the folder. */
  start(live: LiveTables): void {
    this.working = this.work(live).catch((error: Error) => {
      if (error instanceof StoreError) this.failed(error)
      else if (!this.stopping.signal.aborted)
        this.failed(
          new StoreError(`Cannot check the store ${this.folder}: ${error.message}. Check its disk.`),
        )
    })
  }

  /** For a read of the keys from `from` to `to`. */
  checkRange(from: RawKey, to: RawKey): void {
    for (const run of this.runs) {
      for (let at = firstWhere(run, ({ last }) => last >= from); at < run.length; at++) {
        const table = run[at]
        if (table.first > to) break
        if (this.unchecked.has(table.name)) this.examine(table, () => this.indexOf(table).check(from, to))
      }
    }
  }

  /** After a read, which may have come from what LevelDB has made of a damaged table. */
  checkCompacted(live: LiveTables): void {
    const { now, edition } = live
    if (edition === this.edition) return
    for (const table of this.unchecked.values()) {
      if (!now.has(table.name)) this.pass(table, readFileSync(this.linkOf(table)))
    }
    this.edition = edition
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    await this.working
  }

  /** Once LevelDB has closed. The links go, but for those that the next start must look at. */
  async tidy(live: LiveTables): Promise<void> {
    const { now } = live
    for (const table of this.unchecked.values()) if (now.has(table.name)) await rm(this.linkOf(table))
    await rmdir(join(this.folder, UNCHECKED))
  }

  private async work(live: LiveTables): Promise<void> {
    const rest = (ms: number) => sleep(ms, undefined, { signal: this.stopping.signal, ref: false })
    for (const table of this.unchecked.values()) {
      await rest(table.size / BYTES_PER_MS)
      // These first, since their links hold space that LevelDB has given up.
      this.checkCompacted(live)
      const file = await readFile(this.linkOf(table)).catch((error) => {
        if (this.unchecked.has(table.name)) throw error
      })
      if (file !== undefined) this.pass(table, file)
    }
    for (;;) {
      await rest(AGAIN_MS)
      for (const table of [...live.now.values()]) {
        await rest(table.size / BYTES_PER_MS)
        const file = await readFile(join(this.folder, table.name)).catch((error) => {
          if (live.now.has(table.name)) throw error
        })
        if (file !== undefined) this.examine(table, () => checkWhole(file, table.size))
      }
    }
  }

  private pass(table: TableInfo, file: Buffer): void {
    this.examine(table, () => checkWhole(file, table.size))
    this.unchecked.delete(table.name)
    this.indexes.delete(table.name)
    rmSync(this.linkOf(table), { force: true })
  }

  private examine({ name }: TableInfo, check: () => void): void {
    try {
      check()
    } catch (cause) {
      if (!(cause instanceof Corrupt)) throw cause
      const [path, links] = [join(this.folder, name), join(this.folder, UNCHECKED)]
      try {
        mkdirSync(links, { recursive: true })
        linkSync(path, join(links, name + DAMAGED))
      } catch {
        // The next start finds the damage all the same: by the other link, or as this one did.
      }
      const error = corrupt(path)
      this.failed(error)
      throw error
    }
  }

  private indexOf(table: TableInfo): Table {
    const known = this.indexes.get(table.name)
    if (known !== undefined) return known
    const index = Table.at(this.linkOf(table), table.size)
    const [oldest] = this.indexes.keys()
    if (this.indexes.set(table.name, index).size > INDEXES_KEPT) this.indexes.delete(oldest)
    return index
  }

  private linkOf({ name }: TableInfo): string {
    return join(this.folder, UNCHECKED, name)
  }
}

export const corrupt = (path: string): StoreError => damaged(`${path} is corrupt or cut short`)

function checkWhole(file: Buffer, size = file.length): void {
  if (file.length !== size) throw new Corrupt()
  Table.of(file).check('', BEYOND + BEYOND)
}

async function checkFile(path: string, size?: number): Promise<void> {
  try {
    checkWhole(await readFile(path), size)
  } catch (error) {
    throw error instanceof Corrupt ? corrupt(path) : error
  }
}

/** Gives the table its second name. False on a file system that has no hard links. */
async function keep(path: string, links: string): Promise<boolean> {
  const second = join(links, basename(path))
  try {
    await link(path, second)
    return true
  } catch (error) {
    if (errorCode(error) === 'ENOENT' && !existsSync(links)) await mkdir(links)
    else if (errorCode(error) !== 'EEXIST') return false
    // A kill has left it. In a copy of such a folder it is another file.
    else if ((await stat(second)).ino === (await stat(path)).ino) return true
    else await rm(second)
    return keep(path, links)
  }
}

function unlessAbsent(error: unknown): string[] {
  if (errorCode(error) === 'ENOENT') return []
  throw error
}
