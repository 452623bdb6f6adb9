/**
 * Checks a closed store's files, changing none. Left alone, LevelDB would skip the broken records of
 * its write-ahead log and then delete the log, read tables without their checksums, and take a missing
 * CURRENT for a new store. Each would make a member forget what it has said.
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
import {
  isSoundTable,
  lastInTable,
  liveLogs,
  liveTables,
  manifestName,
  readManifest,
  readRecordLog,
} from './files.ts'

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
    const from = async (sequence: number) => new WriteCounter(await open(join(path, WRITTEN), 'r+'), sequence)
    if (hasData || written > 0) return from(await lastSequence(path, names, read, written))

    await rm(join(path, WRITTEN), { force: true })
    await createFile(join(path, WRITTEN), writtenText(0))
    for (const folder of [path, dirname(path)]) await syncFolder(folder)
    return from(0)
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

/** The number of the last change that LevelDB will find. */
async function lastSequence(
  path: string,
  names: readonly string[],
  read: (name: string) => Promise<Buffer>,
  written: number,
): Promise<number> {
  const corrupt = (name: string): StoreError => damaged(`${join(path, name)} is corrupt or cut short`)
  const current = manifestName(await read('CURRENT'))
  if (current === undefined) throw corrupt('CURRENT')
  const edits = readRecordLog(await read(current))
  if (edits.holed || edits.records.length === 0) throw corrupt(current)
  const manifest = readManifest(edits.records)

  const tables = liveTables(manifest)
  for (const name of tables) if (!isSoundTable(await read(name))) throw corrupt(name)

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
  if (found === undefined)
    for (const name of tables) found = Math.max(found ?? 0, lastInTable(await read(name)))
  if ((found ?? 0) < written) {
    throw damaged(`writes that were finished are missing from ${join(path, suspect)}, or a later log is gone`)
  }
  return Math.max(last ?? 0, manifest.lastSequence)
}
