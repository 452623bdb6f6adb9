/** A predicate in a JavaScript file, as `--predicate` and a member's settings name it. */
import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { basename, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { errorCode } from '../platform/files.node.ts'
import type { Predicate } from '../service/types.ts'

/** It is named after the file and its hash, so that status shows whether two members run the same. */
export async function loadPredicate(file: string): Promise<Predicate> {
  const refuse = (error: unknown): never => {
    const cause =
      errorCode(error) === 'ENOENT' ? 'there is no such file. Check the path.' : String(error).split('\n')[0]
    throw new Error(`Cannot load the predicate ${file}: ${cause}`, { cause: error })
  }
  const digest = createHash('sha256')
    .update(await readFile(file).catch(refuse))
    .digest('hex')
    .slice(0, 8)
  const module = await import(pathToFileURL(resolve(file)).href).catch(refuse)
  const exported: Predicate | undefined = [module.default, module.predicate].find(
    (one) => typeof one === 'function',
  )
  if (exported === undefined)
    throw new Error(`${file} exports no predicate. Write: export default (value, id) => true`)
  const predicate: Predicate = (value, id) => exported(value, id)
  return Object.defineProperty(predicate, 'name', { value: `${basename(file).slice(-48)} ${digest}` })
}
