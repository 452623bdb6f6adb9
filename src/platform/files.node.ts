/** File operations that the store and a member's folder share. */
import { mkdir, open, stat } from 'node:fs/promises'
import { dirname } from 'node:path'

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code
}

/**
 * For its owner alone, with any missing parents. Node's recursive `mkdir` tries for ever where a parent
 * exists and still answers "no such file", as /proc does.
 */
export async function makeFolder(path: string): Promise<void> {
  const make = () =>
    mkdir(path, { mode: 0o700 }).catch(async (error) => {
      if (!(await stat(path).catch(() => undefined))?.isDirectory()) throw error
    })
  await make().catch(async (error) => {
    if (errorCode(error) !== 'ENOENT' || dirname(path) === path) throw error
    await makeFolder(dirname(path))
    await make()
  })
}

/** Fails if the file exists. */
export async function createFile(path: string, text: string, mode = 0o644): Promise<void> {
  const file = await open(path, 'wx', mode)
  try {
    await file.writeFile(text)
    await file.sync()
  } finally {
    await file.close()
  }
}

/** Makes the names in a folder survive a power cut. Windows has no such call, and needs none. */
export async function syncFolder(dir: string): Promise<void> {
  if (process.platform === 'win32') return
  const folder = await open(dir, 'r')
  await folder.sync().finally(() => folder.close())
}
