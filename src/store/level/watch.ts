/**
 * Looks at an open store's folder every few seconds. LevelDB goes on writing to files that have been deleted
 * or replaced, and would report as stored what the next start cannot find.
 */
import { access, constants, open, readdir, readFile, stat, statfs } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { errorCode } from '../../platform/files.node.ts'
import type { Problem } from '../../problem.ts'
import type { DiskUse } from '../store.ts'
import { WRITTEN } from './audit.ts'
import { liveLogs, liveTables, type Manifest, ManifestTail, manifestName } from './files.ts'

const LOOK_MS = 2000
/** A look that gets no further for this long is reported. A busy member may take longer over all its steps. */
const HANG_MS = 15_000
/** Two write buffers, and what compacting them may take. */
const LOW_SPACE_MIB = 128
/** Tables never change and may be thousands, so each look examines this many, in turn. */
const TABLES_PER_LOOK = 64

/** Data that the member has reported as stored is gone. */
class Loss extends Error {}

/** Enough of a file to tell whether it is still the same one, with all that it had. */
interface Seen {
  readonly identity: string
  readonly size: bigint
}

export class Watch {
  /** Once this is set, nothing more may be written. */
  loss: Error | undefined
  private readonly path: string
  private readonly seen = new Map<string, Seen>()
  private readonly manifest = new ManifestTail()
  private nextTable = 0
  private free: number | undefined
  private found: Problem | undefined
  /** When the look that is under way began its latest step. */
  private stepSince: number | undefined
  private timer: NodeJS.Timeout | undefined

  constructor(path: string) {
    this.path = resolve(path)
  }

  async start(): Promise<void> {
    await this.look()
    this.timer = setInterval(() => this.stepSince ?? this.look(), LOOK_MS).unref()
  }

  stop(): void {
    clearInterval(this.timer)
  }

  /** Of the files that it has examined, which in a large store are not all for the first few looks. */
  disk(): DiskUse {
    const used = [...this.seen.values()].reduce((sum, { size }) => sum + Number(size), 0)
    return { used, ...(this.free !== undefined && { free: this.free }) }
  }

  problems(): Problem[] {
    if (this.loss !== undefined) {
      const cure = 'Restart the member, with the files or their volume back in place if you can.'
      return [problem(`The store ${this.path} takes no more writes: ${this.loss.message}. ${cure}`)]
    }
    if (this.stepSince !== undefined && performance.now() - this.stepSince > HANG_MS) {
      return [problem(`The disk of the store ${this.path} does not answer. Check the disk or its mount.`)]
    }
    return this.found === undefined ? [] : [this.found]
  }

  private async look(): Promise<void> {
    if (this.loss !== undefined) return
    this.stepSince = performance.now()
    try {
      await this.checkFiles()
      await access(this.path, constants.W_OK)
      this.stepSince = performance.now()
      this.found = await this.checkSpace()
    } catch (error) {
      const { message } = error as Error
      if (error instanceof Loss) this.loss = error
      else
        this.found = problem(`Cannot use the store ${this.path}: ${message}. Check its disk, owner and mode.`)
    }
    this.stepSince = undefined
  }

  private async checkFiles(): Promise<void> {
    for (const name of ['', WRITTEN, 'LOCK', 'CURRENT']) await this.check(name)
    const before = { ...(await this.readManifest()) }
    const names = await readdir(this.path)
    const [logs, tables] = [liveLogs(before, names), liveTables(before)]
    const present = new Set(names)
    if (this.nextTable >= tables.length) this.nextTable = 0
    const due = tables.slice(this.nextTable, this.nextTable + TABLES_PER_LOOK)
    this.nextTable += TABLES_PER_LOOK
    // The manifest names only the oldest log, so a later one is known from having been seen.
    const seenLogs = liveLogs(before, [...this.seen.keys()])
    const suspects = new Set([...logs, ...seenLogs, ...due, ...tables.filter((name) => !present.has(name))])
    for (const name of suspects) {
      try {
        await this.check(name)
        if (name.endsWith('.log')) await this.checkStart(name)
      } catch (error) {
        // LevelDB deletes a file once the manifest no longer needs it.
        const now = await this.readManifest()
        if ([...liveLogs(now, [name]), ...liveTables(now)].includes(name)) throw error
      }
    }
    const live = new Set([...seenLogs, ...logs, ...tables])
    for (const name of this.seen.keys())
      if (/\.(log|ldb)$/.test(name) && !live.has(name)) this.seen.delete(name)
  }

  /** The empty name is the folder's. */
  private async check(name: string): Promise<Seen> {
    this.stepSince = performance.now()
    const what = name === '' ? 'its folder' : `its file ${name}`
    const stats = await stat(join(this.path, name), { bigint: true }).catch((error) => {
      if (errorCode(error) !== 'ENOENT' && errorCode(error) !== 'ENOTDIR') throw error
      throw new Loss(`${what} has been deleted, moved or unmounted`)
    })
    const now = { identity: `${stats.dev} ${stats.ino}`, size: stats.isFile() ? stats.size : 0n }
    const before = this.seen.get(name) ?? now
    // Some file systems keep a file's number only while it is open, and a copy of these does no harm.
    const replaced = now.identity !== before.identity && !/^CURRENT$|\.ldb$/.test(name)
    if (replaced) throw new Loss(`${what} has been replaced or unmounted`)
    if (now.size < before.size) throw new Loss(`${what} has been cut short`)
    this.seen.set(name, now)
    return now
  }

  /** A log that was emptied has its size back after the next write, and zeros before that write. */
  private async checkStart(name: string): Promise<void> {
    const start = await this.read(name, 0, 8)
    if (start.length === 8 && start.every((byte) => byte === 0))
      throw new Loss(`its file ${name} has been cut short`)
  }

  private async read(name: string, start: number, length: number): Promise<Buffer> {
    const file = await open(join(this.path, name))
    const { buffer, bytesRead } = await file
      .read(Buffer.alloc(length), 0, length, start)
      .finally(() => file.close())
    return buffer.subarray(0, bytesRead)
  }

  private async readManifest(): Promise<Manifest> {
    const name = manifestName(await readFile(join(this.path, 'CURRENT')))
    if (name === undefined) throw new Loss('its file CURRENT has been overwritten')
    const { offset } = this.manifest
    const unread = Number((await this.check(name)).size) - offset
    if (unread > 0) this.manifest.take(await this.read(name, offset, unread))
    return this.manifest.contents
  }

  private async checkSpace(): Promise<Problem | undefined> {
    const space = await statfs(this.path).catch(() => undefined)
    // Some file systems do not tell their size.
    this.free = space?.blocks ? space.bavail * space.bsize : undefined
    if (this.free === undefined || this.free >= LOW_SPACE_MIB * 2 ** 20) return undefined
    const cause = `The disk of the store ${this.path} has less than ${LOW_SPACE_MIB} MiB free.`
    return problem(`${cause} Free some space: the member stops when a write fails.`, false)
  }
}

function problem(message: string, blocking = true): Problem {
  return { kind: 'store', message, blocking }
}
