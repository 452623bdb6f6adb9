/** Gets the backup of a member's folder, from the member if it runs, and checks it on its way to a file. */
import { open, rename, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { syncFolder } from '../../platform/files.node.ts'
import { isInUse, levelStore } from '../../store/level/store.ts'
import { Client } from '../api/client.ts'
import { FILES, namesIn } from '../folder/files.ts'
import { apiUrl, isStarting } from '../folder/presence.ts'
import { finishRestore } from '../folder/restored.ts'
import { BackupReader, BadBackup } from './file.ts'
import { backupOf } from './take.ts'

export interface Saved {
  readonly taken: string
  readonly bytes: number
}

/** `write` gets each chunk before it is checked, so what it has is a backup only once this resolves. */
export async function streamBackup(
  dir: string,
  shareable: boolean,
  write: (chunk: Buffer) => Promise<unknown>,
): Promise<Saved> {
  async function* passing(): AsyncGenerator<Buffer> {
    for await (const chunk of chunksOf(dir, shareable)) {
      await write(chunk)
      yield chunk
    }
  }
  const reader = new BackupReader(passing())
  try {
    for await (const _ of reader.entries());
  } catch (error) {
    throw error instanceof BadBackup ? new Error(`The backup of ${dir} ${error.message}`) : error
  }
  return { taken: reader.taken, bytes: reader.size }
}

/** The file appears whole or not at all, and takes the place of any that has its name. */
export async function saveBackup(dir: string, shareable: boolean, file: string): Promise<Saved> {
  const draft = `${file}.${process.pid}.part`
  const cannotWrite = (cause: Error): never => {
    throw new Error(`Cannot write ${file}: ${cause.message}. Check the disk, or name another file.`, {
      cause,
    })
  }
  await rm(draft, { force: true })
  const handle = await open(draft, 'wx', 0o600).catch(cannotWrite)
  try {
    const saved = await streamBackup(dir, shareable, (chunk) => handle.appendFile(chunk).catch(cannotWrite))
    await handle.sync().catch(cannotWrite)
    await handle.close()
    await rename(draft, file).catch(cannotWrite)
    await syncFolder(dirname(file))
    return saved
  } finally {
    await handle.close()
    await rm(draft, { force: true })
  }
}

async function* chunksOf(dir: string, shareable: boolean): AsyncGenerator<Buffer> {
  const path = join(dir, FILES.store)
  const starting = await isStarting(dir)
  if (starting || (await isInUse(path))) {
    if (!starting && (await apiUrl(dir)) === undefined) {
      throw new Error(
        `The store ${path} is in use by a program that has no API. Stop it, and repeat this command.`,
      )
    }
    yield* new Client(dir).stream('/v1/backup', { query: { shareable: String(shareable) } })
    return
  }
  await finishRestore(dir)
  if ((await namesIn(path)).length === 0)
    throw new Error(`${dir} has no store, so there is nothing to back up.`)
  const store = levelStore(path)
  await store.open()
  try {
    yield* backupOf(store, shareable)
  } finally {
    await store.close()
  }
}
