/**
 * `ran.json` says that the member has run. It lies outside the store, so that a store that has been lost
 * does not look like a first start. It is written only once the store has its first record, so even one that
 * a crash has left empty tells the truth.
 */
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { createFile, errorCode, syncFolder } from '../../platform/files.node.ts'
import { FILES, readJson, toJson } from './files.ts'

const VERSION = 1

export async function hasRun(dir: string): Promise<boolean> {
  const path = join(dir, FILES.ran)
  if (!existsSync(path)) return false
  const data = await readJson(path).catch(() => undefined)
  const { version = VERSION } = (data ?? {}) as { version?: number }
  if (version > VERSION) {
    throw new Error(
      `${path} has format version ${version}, newer than this release reads. Upgrade ocior-mvba.`,
    )
  }
  return true
}

export async function markAsRun(dir: string): Promise<void> {
  const path = join(dir, FILES.ran)
  try {
    await createFile(path, toJson({ version: VERSION }))
    await syncFolder(dir)
  } catch (cause) {
    if (errorCode(cause) === 'EEXIST') return
    throw new Error(
      `Cannot write ${path}: ${(cause as Error).message}. Check the disk and the folder's owner.`,
    )
  }
}
