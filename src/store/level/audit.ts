/**
 * Checks a closed store's files, changing none. Left alone, LevelDB would skip the broken records of
 * its write-ahead log and then delete the log, read tables without their checksums, and take a missing
 * CURRENT for a new store. Each would make a member forget what it has said.
 *
 * A damaged last write looks like one that a crash tore. The file WRITTEN tells them apart: it counts
 * the changes that were reported as written, in LevelDB's own sequence numbers. It is updated after
 * each synced batch and is not synced itself, so it can lag behind the log but never lead it.
 */
import { closeSync, openSync, writeSync } from 'node:fs'
import { readdir, readFile, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { StoreError } from '../../errors.ts'
import { createFile, syncFolder } from '../../platform/files.node.ts'
import { damaged } from '../ledger.ts'
import { isSoundTable, readManifest, readRecordLog } from './files.ts'

const VERSION = 1
const WRITTEN = 'WRITTEN'
/** A batch begins with the sequence number of its first change and the count of its changes. */
const BATCH_HEADER_SIZE = 12

/** Of one length always, so that an update needs no new space and stays within a sector. */
const writtenText = (sequence: number): string =>
  `{"version":${VERSION},"sequence":${String(sequence).padStart(16)}}\n`

const numbered = (number: number, extension: string): string =>
  `${String(number).padStart(6, '0')}.${extension}`

export class WriteCounter {
  private readonly file: number

  private constructor(
    path: string,
    private sequence: number,
  ) {
    this.file = openSync(join(path, WRITTEN), 'r+')
  }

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
    if (hasData || written > 0) return new WriteCounter(path, await lastSequence(path, names, read, written))

    await rm(join(path, WRITTEN), { force: true })
    await createFile(join(path, WRITTEN), writtenText(0))
    for (const folder of [path, dirname(path)]) await syncFolder(folder)
    return new WriteCounter(path, 0)
  }

  add(changes: number): void {
    this.sequence += changes
    writeSync(this.file, writtenText(this.sequence), 0)
  }

  close(): void {
    closeSync(this.file)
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
  const manifestName = /^(MANIFEST-\d+)\n$/.exec(String(await read('CURRENT')))?.[1]
  if (manifestName === undefined) throw corrupt('CURRENT')
  const edits = readRecordLog(await read(manifestName))
  if (edits.holed || edits.records.length === 0) throw corrupt(manifestName)
  const manifest = readManifest(edits.records)

  for (const name of [...manifest.tables].map((table) => numbered(table, 'ldb'))) {
    if (!isSoundTable(await read(name))) throw corrupt(name)
  }

  const newer = names.flatMap((name) => /^(\d+)\.log$/.exec(name)?.[1] ?? []).map(Number)
  const logs = [...new Set([manifest.logNumber, ...newer])]
    .filter((number) => number > 0 && number >= manifest.logNumber)
    .sort((a, b) => a - b)
  let last: number | undefined
  let suspect = manifestName
  for (const name of logs.map((log) => numbered(log, 'log'))) {
    const { records, rest, holed } = readRecordLog(await read(name))
    for (const batch of records) {
      const first = Number(batch.readBigUInt64LE(0))
      if (last !== undefined && first !== last + 1) throw corrupt(suspect)
      last = first + batch.readUInt32LE(8) - 1
    }
    // The manifest's count can include the first batches of a log, so it cannot vouch for a broken one.
    const claimed = rest.length >= BATCH_HEADER_SIZE ? Number(rest.readBigUInt64LE(0)) : 0
    if (holed || (last === undefined && claimed > 0 && claimed <= written)) throw corrupt(name)
    suspect = name
  }
  if ((last ?? manifest.lastSequence) < written) {
    throw damaged(`writes that were finished are missing from ${join(path, suspect)}, or a later log is gone`)
  }
  return Math.max(last ?? 0, manifest.lastSequence)
}
