/**
 * Reads just enough of LevelDB's files to check them: the record logs (the write-ahead log and the
 * manifest) and the tables. LevelDB's doc/log_format.md and doc/table_format.md describe the layouts.
 */
import { createRequire } from 'node:module'
import { decode, encodingLength } from 'uint8-varint'

// The package has types only for its main entry, whose interface this one shares.
const crc32c = createRequire(import.meta.url)('crc-32/crc32c.js') as typeof import('crc-32')

const BLOCK_SIZE = 32_768
const HEADER_SIZE = 7
const [FULL, FIRST, LAST] = [1, 2, 4]

const FOOTER_SIZE = 48
const TABLE_MAGIC = 0xdb4775248b80fb57n

/** LevelDB stores a CRC rotated, plus a constant. */
function checksumFits(stored: number, bytes: Uint8Array): boolean {
  const crc = crc32c.buf(bytes)
  return stored === (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}

/** Throws if it runs off the end. */
class Cursor {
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
  /** What stands in the place of the next record, if anything does. */
  readonly rest: Buffer
  /** Whether a record begins after a broken one, which a crash cannot bring about. */
  readonly holed: boolean
}

export function readRecordLog(file: Buffer): RecordLog {
  const records: Buffer[] = []
  let fragments: Buffer[] = []
  let broken = false
  let holed = false
  let whole = 0
  for (let block = 0; block < file.length; block += BLOCK_SIZE) {
    const blockEnd = Math.min(block + BLOCK_SIZE, file.length)
    for (let at = block; at + HEADER_SIZE <= blockEnd; ) {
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
  return { records, rest: file.subarray(whole + HEADER_SIZE), holed }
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
  readonly tables: Set<number>
}

/** Applies the manifest's edits, each a list of tagged fields. */
export function readManifest(edits: readonly Buffer[]): Manifest {
  const manifest: Manifest = { logNumber: 0, lastSequence: 0, tables: new Set() }
  for (const edit of edits) {
    const { logNumber } = manifest
    const cursor = new Cursor(edit)
    const afterLevel = (): Cursor => {
      cursor.number()
      return cursor
    }
    const addTable = (): void => {
      manifest.tables.add(afterLevel().number())
      // Its size, and its first and last keys.
      cursor.number()
      cursor.take()
      cursor.take()
    }
    const fields: Record<number, () => unknown> = {
      1: () => cursor.take(),
      2: () => Object.assign(manifest, { logNumber: cursor.number() }),
      3: () => cursor.number(),
      4: () => Object.assign(manifest, { lastSequence: cursor.number() }),
      5: () => afterLevel().take(),
      6: () => manifest.tables.delete(afterLevel().number()),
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

/** Throws unless the block that `handle` points to has its checksum. */
function readBlock(file: Buffer, handle: Cursor): Buffer {
  const start = handle.number()
  const end = start + handle.number()
  // A byte for the kind of compression comes between a block and its checksum.
  if (checksumFits(file.readUInt32LE(end + 1), file.subarray(start, end + 1)))
    return file.subarray(start, end)
  throw new RangeError('wrong checksum')
}

/** Each key is stored as what it does not share with the one before. */
function* blockEntries(block: Buffer): Generator<[key: Buffer, value: Buffer]> {
  const restarts = block.readUInt32LE(block.length - 4)
  const cursor = new Cursor(block.subarray(0, block.length - 4 * (restarts + 1)))
  for (let key = Buffer.alloc(0); !cursor.done; ) {
    const [shared, unshared, valueLength] = [cursor.number(), cursor.number(), cursor.number()]
    key = Buffer.concat([key.subarray(0, shared), cursor.take(unshared)])
    yield [key, cursor.take(valueLength)]
  }
}

/** The blocks of an uncompressed table: those of its Bloom filter, and those of its data. */
function readTable(file: Buffer): Buffer[][] {
  const footer = new Cursor(file.subarray(-FOOTER_SIZE))
  return [readBlock(file, footer), readBlock(file, footer)].map((index) =>
    Array.from(blockEntries(index), ([, handle]) => readBlock(file, new Cursor(handle))),
  )
}

/** Whether every block of a table has its checksum. */
export function isSoundTable(file: Buffer): boolean {
  try {
    readTable(file)
    return file.readBigUInt64LE(file.length - 8) === TABLE_MAGIC
  } catch {
    return false
  }
}

/** The number of the last change in a sound table. A key ends with its own, in seven bytes. */
export function lastInTable(file: Buffer): number {
  const [, data] = readTable(file)
  let last = 0
  for (const block of data) {
    for (const [key] of blockEntries(block))
      last = Math.max(last, Number(key.readBigUInt64LE(key.length - 8) >> 8n))
  }
  return last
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

export const liveTables = ({ tables }: Manifest): string[] =>
  [...tables].map((table) => numbered(table, 'ldb'))
