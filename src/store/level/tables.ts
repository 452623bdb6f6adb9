/** The tables of an open store, as LevelDB's manifest has them at this moment. */
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { ManifestTail, manifestName, type TableInfo } from './files.ts'
import { readPart } from './table.ts'

export class LiveTables {
  private readonly path: string
  private readonly tail = new ManifestTail()

  /** Once LevelDB has opened the folder, which begins a new manifest. */
  constructor(folder: string) {
    this.path = join(folder, manifestName(readFileSync(join(folder, 'CURRENT'))) ?? 'CURRENT')
  }

  /** By name. LevelDB reads from a new table only after the manifest has it. */
  get now(): ReadonlyMap<string, TableInfo> {
    const { path, tail } = this
    const unread = statSync(path).size - tail.offset
    if (unread > 0) tail.take(readPart(path, tail.offset, unread))
    return tail.contents.tables
  }

  /** Differs whenever `now` has given other tables. */
  get edition(): number {
    return this.tail.offset
  }
}
