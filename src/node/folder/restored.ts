/**
 * Puts a new store in the place of a folder's.
 *
 * It is filled as `store.restoring`, whose renaming to `store.restored` is the moment of the change. Whoever
 * finds that moves the old store aside and the new one in. So a kill leaves the old store or the new one.
 */
import { existsSync } from 'node:fs'
import { lstat, rename, rm, rmdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { syncFolder } from '../../platform/files.node.ts'
import { inUse, isInUse, levelStore } from '../../store/level/store.ts'
import type { Store } from '../../store/store.ts'
import { FILES, namesIn } from './files.ts'
import { markAsRun } from './marker.ts'

const [DRAFT, READY, ASIDE] = ['restoring', 'restored', 'replaced'].map((state) => `${FILES.store}.${state}`)

/** Throws unless `replaceStore` could go ahead. */
async function checkReplaceable(dir: string, replace: boolean): Promise<void> {
  const path = join(dir, FILES.store)
  if (await isInUse(path)) throw inUse(path)
  const found = await lstat(path).catch(() => undefined)
  if (found !== undefined && (found.isSymbolicLink() || found.dev !== (await stat(dir)).dev)) {
    throw new Error(
      `${path} is a link or a volume of its own, so it cannot be moved aside. Restore into a copy of the folder's other files, and move the contents of that store here.`,
    )
  }
  if (!replace && (await namesIn(path)).length > 0) {
    throw new Error(
      `${dir} has a store, which may be newer than the backup. To move it aside, give --replace.`,
    )
  }
}

/** Gives the path of the old store, if there was one. If `fill` throws, the folder stays as it was. */
export async function replaceStore(
  dir: string,
  replace: boolean,
  fill: (store: Store) => Promise<void>,
): Promise<string | undefined> {
  const draft = join(dir, DRAFT)
  await finishRestore(dir)
  await checkReplaceable(dir, replace)
  if (await isInUse(draft)) throw new Error(`Another restore into ${dir} is under way. Wait for it to end.`)
  await rm(draft, { recursive: true, force: true })
  const store = levelStore(draft)
  await store.open()
  try {
    await fill(store).finally(() => store.close())
    await syncFolder(draft)
    await checkReplaceable(dir, replace)
    await rename(draft, join(dir, READY))
  } finally {
    await rm(draft, { recursive: true, force: true })
  }
  return finishRestore(dir)
}

/** Does nothing unless a restored store waits to be moved in. Gives the path of the one that it moves aside. */
export async function finishRestore(dir: string): Promise<string | undefined> {
  const [ready, path] = [join(dir, READY), join(dir, FILES.store)]
  if (!existsSync(ready)) return undefined
  if (await isInUse(path)) throw inUse(path)
  await markAsRun(dir)
  let aside: string | undefined
  if ((await namesIn(path)).length > 0) {
    for (let number = 1; aside === undefined || existsSync(aside); number++)
      aside = join(dir, `${ASIDE}-${number}`)
    await rename(path, aside)
  } else if (existsSync(path)) await rmdir(path)
  await rename(ready, path)
  await syncFolder(dir)
  return aside
}
