/** The bytes of a backup, which are written and read as a stream. docs/spec/backup.md specifies them. */
import { createHash } from 'node:crypto'
import { Uint8ArrayList } from 'uint8arraylist'
import { crc32 } from '#crc32'
import { FORMAT_KEY, unseal } from '../../store/format.ts'

const VERSION = 1
const MAGIC = 'ocior-backup '
const FIRST_LINE = /^ocior-backup (\d{1,9})(?: (\d{4}-\d\d-\d\dT[\d:.]{12}Z)\n)?/
const FIRST_LINE_SIZE = `${MAGIC}${VERSION} 2000-01-01T00:00:00.000Z\n`.length
/** Two lengths and their checksum. */
const HEAD_SIZE = 12
const DIGEST_SIZE = 32
const CHUNK_SIZE = 2 ** 16

/** A key, and its value as the store has it. */
export type Entry = readonly [key: string, sealed: Uint8Array]

/** The file is no sound backup. The message goes on from its name. */
export class BadBackup extends Error {}

/** If the entries cannot be read to their end, the last chunk says why, and then it throws. */
export async function* encodeBackup(entries: AsyncIterable<Entry>, taken: Date): AsyncGenerator<Buffer> {
  const hash = createHash('sha256')
  const parts = new Uint8ArrayList<ArrayBufferLike>(
    Buffer.from(`${MAGIC}${VERSION} ${taken.toISOString()}\n`),
  )
  const chunk = (): Buffer => {
    const bytes = Buffer.concat([...parts])
    parts.consume(bytes.length)
    hash.update(bytes)
    return bytes
  }
  try {
    for await (const [key, sealed] of entries) {
      if (key !== FORMAT_KEY) unseal(key, sealed)
      parts.append(...record(key, sealed))
      if (parts.length >= CHUNK_SIZE) yield chunk()
    }
  } catch (error) {
    parts.append(...record('', Buffer.from((error as Error).message || 'unknown')))
    yield chunk()
    throw error
  }
  parts.append(...record('', Buffer.alloc(0)))
  yield Buffer.concat([chunk(), hash.digest()])
}

function record(key: string, value: Uint8Array): Uint8Array[] {
  const head = Buffer.alloc(HEAD_SIZE + Buffer.byteLength(key))
  head.writeUInt32LE(head.write(key, HEAD_SIZE), 0)
  head.writeUInt32LE(value.length, 4)
  head.writeUInt32LE(crc32(head.subarray(0, 8)), 8)
  return [head, value]
}

/** Nothing that it gives can be believed until `entries` has ended without a `BadBackup`. */
export class BackupReader {
  taken = ''
  /** Of the whole file, once `entries` has ended. */
  digest = ''
  size = 0
  private readonly source: AsyncIterator<Uint8Array>
  private readonly hash = createHash('sha256')
  private buffer: Buffer = Buffer.alloc(0)

  constructor(chunks: AsyncIterable<Uint8Array>) {
    this.source = chunks[Symbol.asyncIterator]()
  }

  async *entries(): AsyncGenerator<Entry> {
    try {
      await this.readFirstLine()
      for (let first = true; ; first = false) {
        const at = this.size
        const head = await this.take(HEAD_SIZE)
        if (head.readUInt32LE(8) !== crc32(head.subarray(0, 8))) throw damagedAt(at)
        const key = String(await this.take(head.readUInt32LE(0)))
        const value = await this.take(head.readUInt32LE(4))
        if (key === '' && value.length > 0) throw new BadBackup(`was not finished: ${value}`)
        if (first !== (key === FORMAT_KEY)) throw damagedAt(at)
        if (key === '') break
        if (!first && !isSealed(key, value)) throw damagedAt(at)
        yield [key, value]
      }
      await this.readEnd()
    } finally {
      await this.source.return?.()
    }
  }

  private async readFirstLine(): Promise<void> {
    await this.fill(FIRST_LINE_SIZE)
    const [, version, taken] = FIRST_LINE.exec(this.buffer.toString('latin1', 0, FIRST_LINE_SIZE)) ?? []
    if (version === undefined) {
      const advice = 'Name a file that `ocior backup` wrote, unpacked, and copied as it is and not as text.'
      throw new BadBackup(`is not a backup. ${advice}`)
    }
    if (Number(version) > VERSION) {
      throw new BadBackup(`has format version ${version}, newer than this release reads. Upgrade ocior-mvba.`)
    }
    await this.take(FIRST_LINE_SIZE)
    if (taken === undefined) throw damagedAt(0)
    this.taken = taken
  }

  private async readEnd(): Promise<void> {
    const [expected, end] = [this.hash.copy().digest(), this.size + DIGEST_SIZE]
    if (!expected.equals(await this.take(DIGEST_SIZE))) {
      throw new BadBackup(`is damaged: it does not fit its SHA-256. ${ADVICE}`)
    }
    if (await this.fill(1))
      throw new BadBackup(`is damaged: it goes on past its end, at byte ${end}. ${ADVICE}`)
    this.digest = expected.toString('hex')
  }

  private async take(length: number): Promise<Buffer> {
    if (this.buffer.length < length && !(await this.fill(length))) {
      throw new BadBackup(`is cut short, after ${this.size + this.buffer.length} bytes. ${ADVICE}`)
    }
    const bytes = this.buffer.subarray(0, length)
    this.buffer = this.buffer.subarray(length)
    this.size += length
    this.hash.update(bytes)
    return bytes
  }

  /** Whether so many bytes are left. */
  private async fill(length: number): Promise<boolean> {
    const parts: Uint8Array[] = [this.buffer]
    for (let held = this.buffer.length; held < length; ) {
      const next = await this.source.next()
      if (next.done) break
      parts.push(next.value)
      held += next.value.length
    }
    if (parts.length > 1) this.buffer = Buffer.concat(parts)
    return this.buffer.length >= length
  }
}

const ADVICE = 'Use another copy, or another backup.'

const damagedAt = (at: number): BadBackup =>
  new BadBackup(`is damaged, in the part from byte ${at}. ${ADVICE}`)

function isSealed(key: string, value: Uint8Array): boolean {
  try {
    unseal(key, value)
    return true
  } catch {
    return false
  }
}
