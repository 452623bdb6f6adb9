/**
 * Checks a closed store's files, changing none. Left alone, LevelDB would skip the broken records of
 * its write-ahead log and then delete the log, and take a missing CURRENT for a new store. Each would make
 * a member forget what it has said. What is in the tables is left to scrub.ts.
 *
 * A damaged last write looks like one that a crash tore. The file WRITTEN tells them apart: it counts
 * the changes that were reported as written, in LevelDB's own sequence numbers. It is updated after
 * each synced batch and is not synced itself, so it can lag behind the log but never lead it.
 */
import { type FileHandle, open, readdir, readFile, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { StoreError } from '../../errors.ts'
import { createFile, syncFolder } from '../../platform/files.node.ts'
import { damaged } from '../ledger.ts'
import { liveLogs, liveTables, type Manifest, manifestName, readManifest, readRecordLog } from './files.ts'
import { corrupt as corruptFile } from './scrub.ts'
import { Corrupt, Table } from './table.ts'

const VERSION = 1
export const WRITTEN = 'WRITTEN'
/** A batch begins with the sequence number of its first change and the count of its changes. */
const BATCH_HEADER_SIZE = 12

/** Of one length always, so that an update needs no new space and stays within a sector. */
const writtenText = (sequence: number): string =>
  `{"version":${VERSION},"sequence":${String(sequence).padStart(16)}}\n`

export class WriteCounter {
  private saving: Promise<void> | undefined
  /** Why the count could not be saved. */
  failure: unknown

  private constructor(
    private readonly file: FileHandle,
    private sequence: number,
    /** As the audit found them. */
    readonly tables: Manifest['tables'],
  ) {}

  /** Audits the store in `path`, which nobody may have open. Throws `StoreError` if it is damaged. */
  static async audit(path: string): Promise<WriteCounter> {
    const names = await readdir(path)
    const read = (name: string): Promise<Buffer> => {
      if (!names.includes(name)) throw damaged(`${join(path, name)} is missing`)
      return readFile(join(path, name))
    }
    const hasData = names.some((name) => /^CURRENT$|\.(log|ldb)$/.test(name))
    // A crash at the first start can leave it empty.
    const text = hasData || names.includes(WRITTEN) ? String(await read(WRITTEN)) : ''
    const written = hasData || text !== '' ? parseWritten(text, join(path, WRITTEN)) : 0
    const from = async ({ lastSequence, tables }: Manifest) =>
      new WriteCounter(await open(join(path, WRITTEN), 'r+'), lastSequence, tables)
    if (hasData || written > 0) return from(await checkFiles(path, names, read, written))

    await rm(join(path, WRITTEN), { force: true })
    await createFile(join(path, WRITTEN), writtenText(0))
    for (const folder of [path, dirname(path)]) await syncFolder(folder)
    return from(readManifest([]))
  }

  /** It saves in the background, since on a disk that hangs a synchronous write would stop the whole process. */
  add(changes: number): void {
    this.sequence += changes
    this.saving ??= this.save()
  }

  async close(): Promise<void> {
    await this.saving
    await this.file.close()
  }

  private async save(): Promise<void> {
    try {
      for (let saved = -1; saved < this.sequence; ) {
        saved = this.sequence
        await this.file.write(writtenText(saved), 0)
      }
    } catch (error) {
      this.failure = error
    }
    this.saving = undefined
  }
}

function parseWritten(text: string, file: string): number {
  const [, version, sequence] = /^\{"version":(\d+)(?:,"sequence": *(\d+)\}\n$)?/.exec(text) ?? []
  if (Number(version) > VERSION) {
    throw new StoreError(
      `${file} has format version ${version}, newer than this release reads. Upgrade ocior-mvba.`,
    )
  }
  if (sequence === undefined) throw damaged(`${file} cannot be read`)
  return Number(sequence)
}

/** Gives the manifest, with the number of the last change that LevelDB will find. */
async function checkFiles(
  path: string,
  names: readonly string[],
  read: (name: string) => Promise<Buffer>,
  written: number,
): Promise<Manifest> {
  const corrupt = (name: string): StoreError => corruptFile(join(path, name))
  const current = manifestName(await read('CURRENT'))
  if (current === undefined) throw corrupt('CURRENT')
  const edits = readRecordLog(await read(current))
  if (edits.holed || edits.records.length === 0) throw corrupt(current)
  const manifest = readManifest(edits.records)

  const tables = liveTables(manifest)
  const present = new Set(names)
  for (const name of tables) if (!present.has(name)) throw damaged(`${join(path, name)} is missing`)

  let last: number | undefined
  let suspect = current
  for (const name of liveLogs(manifest, names)) {
    const { records, rest, holed } = readRecordLog(await read(name))
    for (const batch of records) {
      const first = Number(batch.readBigUInt64LE(0))
      // LevelDB writes to a further log only when the one before is full.
      if (last === undefined ? suspect !== current : first !== last + 1) throw corrupt(suspect)
      last = first + batch.readUInt32LE(8) - 1
    }
    // The manifest's count can include the first batches of a log, so it cannot vouch for a broken one.
    const claimed = rest.length >= BATCH_HEADER_SIZE ? Number(rest.readBigUInt64LE(0)) : 0
    if (holed || (last === undefined && claimed > 0 && claimed <= written)) throw corrupt(name)
    suspect = name
  }
  // The manifest's count does not vouch for an empty log either, so the tables must show the last change.
  let found = last ?? manifest.beforeLog
  const newestFirst = tables.sort((a, b) => Number.parseInt(b, 10) - Number.parseInt(a, 10))
  for (const name of found === undefined ? newestFirst : []) {
    try {
      found = Math.max(found ?? 0, Table.of(await read(name)).lastChange())
    } catch (error) {
      throw error instanceof Corrupt ? corrupt(name) : error
    }
    if (found >= written) break
  }
  if ((found ?? 0) < written) {
    throw damaged(`writes that were finished are missing from ${join(path, suspect)}, or a later log is gone`)
  }
  return { ...manifest, lastSequence: Math.max(last ?? 0, manifest.lastSequence) }
}
