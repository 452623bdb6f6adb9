/**
 * How the commands find a member: `starting.json` names a process that is about to serve the folder,
 * and `running.json` says where its API is. Both are hints, which a killed member leaves behind. Only
 * the store's lock keeps two members off one folder.
 */
import { readFile, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { errorCode } from '../../platform/files.node.ts'
import { FILES, toJson } from './files.ts'

const VERSION = 1

interface Note {
  readonly version: number
  readonly pid: number
  readonly url?: string
}

/** Resolves with a function that takes the note away again. */
async function post(path: string, url?: string): Promise<() => Promise<void>> {
  const draft = `${path}.${process.pid}`
  try {
    await writeFile(draft, toJson({ version: VERSION, pid: process.pid, url }))
    await rename(draft, path)
  } catch (cause) {
    await rm(draft, { force: true })
    throw new Error(
      `Cannot write ${path}: ${(cause as Error).message}. Check the disk and the folder's owner.`,
    )
  }
  return () => rm(path, { force: true })
}

async function read(path: string): Promise<Note | undefined> {
  const note: Note | undefined = await readFile(path, 'utf8')
    .then(JSON.parse)
    .catch(() => undefined)
  if (note?.version === undefined || note.version <= VERSION) return note
  throw new Error(`${path} has format version ${note.version}. Use the release that the member runs.`)
}

export const postStarting = (dir: string) => post(join(dir, FILES.starting))
export const postRunning = (dir: string, url: string) => post(join(dir, FILES.running), url)

export async function apiUrl(dir: string): Promise<string | undefined> {
  return (await read(join(dir, FILES.running)))?.url
}

export async function isStarting(dir: string): Promise<boolean> {
  const pid = (await read(join(dir, FILES.starting)))?.pid
  try {
    // Signal 0 only asks whether the process exists.
    return pid !== undefined && process.kill(pid, 0)
  } catch (error) {
    return errorCode(error) === 'EPERM'
  }
}
