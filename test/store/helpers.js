import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { levelStore } from '../../src/node/index.ts'

export const MIB = 2 ** 20

export async function opened(dir, failed) {
  const store = levelStore(dir)
  await store.open(failed)
  onTestFinished(() => store.close())
  return store
}

/** The bytes of all files in a folder, but for second names. */
export async function sizeOf(dir) {
  const names = await readdir(dir)
  const files = await Promise.all(names.map((name) => stat(join(dir, name)).catch(() => undefined)))
  return files.reduce((sum, file) => sum + (file?.isFile() ? file.size : 0), 0)
}
