/**
 * Reads just enough of LevelDB's record logs, the write-ahead log and the manifest, to check them and to
 * know which files the store consists of. LevelDB's doc/log_format.md describes the layout.
 */
import { createRequire } from 'node:module'
import { decode, encodingLength } from 'uint8-varint'

// The package has types only for its main entry, whose interface this one shares.
const crc32c = createRequire(import.meta.url)('crc-32/crc32c.js') as typeof import('crc-32')

const BLOCK_SIZE = 32_768
const HEADER_SIZE = 7
const [FULL, FIRST, LAST] = [1, 2, 4]

/** What follows a key in LevelDB's files: its kind, and the number of its change in seven bytes. */
export const KEY_TRAILER = 8

/** A key as a string with one character for each byte, so that `<` orders keys as LevelDB does. */
export type RawKey = string

export const rawKey = (key: string): RawKey => Buffer.from(key).toString('latin1')
export const storedKey = (bytes: Buffer): RawKey => bytes.toString('latin1', 0, bytes.length - KEY_TRAILER)

/** No UTF-8 has this byte. So a prefix and it come after every key with that prefix, and are no key. */
export const BEYOND: RawKey = '\xff'

/** LevelDB stores a CRC rotated, plus a constant. */
export function checksumFits(stored: number, bytes: Uint8Array): boolean {
  const crc = crc32c.buf(bytes)
  return stored === (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}

/** Throws if it runs off the end. */
export class Cursor {
  at = 0
  constructor(private readonly bytes: Buffer) {}

  get done(): boolean {
    return this.at >= this.bytes.length
  }

  number(): number {
    const value = decode(this.bytes, this.at)
    this.at += encodingLength(value)
    return value
  }

  take(length = this.number()): Buffer {
    this.at += length
    return this.bytes.subarray(this.at - length, this.at)
  }
}

interface RecordLog {
  /** Up to the first that is not whole. */
  readonly records: Buffer[]
  /** How many bytes those take. */
  readonly whole: number
  /** What stands in the place of the next record, if anything does. */
  readonly rest: Buffer
  /** Whether a record begins after a broken one, which a crash cannot bring about. */
  readonly holed: boolean
}

/** `file` is the log from `offset` on, where a record begins. */
export function readRecordLog(file: Buffer, offset = 0): RecordLog {
  const records: Buffer[] = []
  let fragments: Buffer[] = []
  let broken = false
  let holed = false
  let whole = 0
  for (let block = -(offset % BLOCK_SIZE); block < file.length; block += BLOCK_SIZE) {
    const blockEnd = Math.min(block + BLOCK_SIZE, file.length)
    for (let at = Math.max(block, 0); at + HEADER_SIZE <= blockEnd; ) {
      const type = file[at + 6]
      const end = at + HEADER_SIZE + file.readUInt16LE(at + 4)
      const begins = type === FULL || type === FIRST
      if (end > blockEnd || !checksumFits(file.readUInt32LE(at), file.subarray(at + 6, end))) broken = true
      else if (broken || begins !== (fragments.length === 0)) {
        holed ||= begins
        broken = true
      } else {
        fragments.push(file.subarray(at + HEADER_SIZE, end))
        if (type === FULL || type === LAST) {
          records.push(Buffer.concat(fragments))
          fragments = []
          whole = end
        }
      }
      at = end
    }
  }
  return { records, whole, rest: file.subarray(whole + HEADER_SIZE), holed }
}

export interface TableInfo {
  readonly name: string
  readonly level: number
  readonly size: number
  readonly first: RawKey
  readonly last: RawKey
}

export interface Manifest {
  /** The oldest write-ahead log that is not in the tables yet, or 0. */
  logNumber: number
  lastSequence: number
  /**
   * The last change before that log, if LevelDB began the log as it opened. Of one that it began later the
   * manifest does not tell, since `lastSequence` counts what was written while the table was being flushed.
   */
  beforeLog?: number
  /** By the name of the file. */
  readonly tables: Map<string, TableInfo>
}

/** Applies the manifest's edits, each a list of tagged fields. */
export function readManifest(
  edits: readonly Buffer[],
  manifest: Manifest = { logNumber: 0, lastSequence: 0, tables: new Map() },
): Manifest {
  for (const edit of edits) {
    const { logNumber } = manifest
    const cursor = new Cursor(edit)
    const afterLevel = (): Cursor => {
      cursor.number()
      return cursor
    }
    const addTable = (): void => {
      const [level, name, size] = [cursor.number(), numbered(cursor.number(), 'ldb'), cursor.number()]
      const [first, last] = [storedKey(cursor.take()), storedKey(cursor.take())]
      manifest.tables.set(name, { name, level, size, first, last })
    }
    const fields: Record<number, () => unknown> = {
      1: () => cursor.take(),
      2: () => Object.assign(manifest, { logNumber: cursor.number() }),
      3: () => cursor.number(),
      4: () => Object.assign(manifest, { lastSequence: cursor.number() }),
      5: () => afterLevel().take(),
      6: () => manifest.tables.delete(numbered(afterLevel().number(), 'ldb')),
      7: addTable,
      9: () => cursor.number(),
    }
    while (!cursor.done) fields[cursor.number()]()
    // Each opening writes a new manifest, so the first log that one names is the opening's.
    if (manifest.logNumber !== logNumber)
      manifest.beforeLog = logNumber === 0 ? manifest.lastSequence : undefined
  }
  return manifest
}

/** The manifest of an open store. LevelDB only appends to it, for as long as it runs, so each edit is read once. */
export class ManifestTail {
  readonly contents = readManifest([])
  /** Where the next edit begins. */
  offset = 0

  /** `bytes` are the file's from `offset` on. */
  take(bytes: Buffer): void {
    const { records, whole } = readRecordLog(bytes, this.offset)
    readManifest(records, this.contents)
    this.offset += whole
  }
}

const numbered = (number: number, extension: string): string =>
  `${String(number).padStart(6, '0')}.${extension}`

/** The name of the manifest, from the contents of CURRENT. */
export const manifestName = (current: Buffer): string | undefined =>
  /^(MANIFEST-\d+)\n$/.exec(String(current))?.[1]

/** The write-ahead logs that are not in the tables yet, the oldest first. `names` are the folder's. */
export function liveLogs({ logNumber }: Manifest, names: readonly string[]): string[] {
  const present = names.flatMap((name) => /^(\d+)\.log$/.exec(name)?.[1] ?? []).map(Number)
  return [...new Set([logNumber, ...present])]
    .filter((number) => number > 0 && number >= logNumber)
    .sort((a, b) => a - b)
    .map((number) => numbered(number, 'log'))
}

export const liveTables = ({ tables }: Manifest): string[] => [...tables.keys()]
