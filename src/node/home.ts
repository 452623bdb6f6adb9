import { existsSync } from 'node:fs'
import { homedir } from 'node:os'

/** A shell leaves `~` as it is after `=` and within quotes, and so does a settings file. */
export function expandHome(path: string): string {
  return /^~([/\\]|$)/.test(path) && !existsSync(path) ? homedir() + path.slice(1) : path
}
