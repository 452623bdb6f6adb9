/** The files of a member's folder, and the one place that reads them. It is light: every command loads it. */
import { existsSync } from 'node:fs'
import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { errorCode } from '../../platform/files.node.ts'
import { decodeText } from '../../platform/text.ts'
import { shellWord } from '../plain-text.ts'

/** docs/folder.md specifies each. */
export const FILES = {
  identity: 'identity.json',
  keyShare: 'key-share.json',
  newcomer: 'newcomer.json',
  vault: 'vault',
  committee: 'committee.json',
  settings: 'settings.json',
  token: 'api-token',
  store: 'store',
  ran: 'ran.json',
  forming: 'forming.json',
  starting: 'starting.json',
  running: 'running.json',
  pageLink: 'open-page.html',
  /** All the files of a new member, complete but not yet moved into place. */
  staged: '.staged',
} as const

export const TOKEN_PREFIX = 'ocior1_'

async function readBytes(path: string): Promise<Uint8Array> {
  try {
    return await readFile(path)
  } catch (cause) {
    if (errorCode(cause) === 'ENOENT') throw new Error(`${path} is missing. Restore it from a backup.`)
    const advice = errorCode(cause) === 'EACCES' ? " Run the command as the folder's owner." : ''
    throw new Error(`Cannot read ${path}: ${(cause as Error).message}.${advice}`, { cause })
  }
}

export async function readJson(path: string): Promise<unknown> {
  return parseJson(await readBytes(path), path)
}

/** The error names the file. */
export async function readParsed<T>(path: string, parse: (data: unknown) => T): Promise<T> {
  const data = await readJson(path)
  try {
    return parse(data)
  } catch (cause) {
    throw new Error(`${path}: ${(cause as Error).message}.`, { cause })
  }
}

export function parseJson(bytes: Uint8Array, path: string): unknown {
  // Text pasted from a web page has no-break and zero-width spaces, and no field has a use for them.
  const text = decodeText(bytes).replace(/[^\S\n]|\u200b/g, ' ')
  try {
    return JSON.parse(text)
  } catch (error) {
    throw new Error(`${path} is not valid JSON: ${jsonMistake(text, error as Error)}.`)
  }
}

const JSON_MISTAKES: [RegExp, string][] = [
  [/^ *(\/[/*]|#)| \/[/*]/m, 'has a comment; remove it'],
  [/^ *```/m, 'has a Markdown fence; remove it'],
  [/,\s*[}\]]/, 'ends a list or an object with a comma; remove it'],
  [/\\/, 'has a single backslash; write it twice, or use /'],
  [/[“”']/, 'has the wrong kind of quotes; use "'],
  [/": *(?!true|false|null)[a-z]/i, 'has a value that is neither a number nor in quotes'],
]

/** The parser's own message may quote a secret, and often gives no place. */
function jsonMistake(text: string, { message }: Error): string {
  if (text === '') return 'it is empty; restore it from a backup'
  const line = (at: number): string => `line ${text.slice(0, at).split('\n').length}`
  if (text.includes('\ufffd')) return `${line(text.indexOf('\ufffd'))} is not UTF-8; save the file as UTF-8`
  // A name or a path may hold anything that looks like a mistake.
  const bare = text.replace(
    /"(?:[^"\\\n]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*"/g,
    ({ length }) => `"${'_'.repeat(length - 2)}"`,
  )
  for (const [pattern, mistake] of JSON_MISTAKES) {
    const at = bare.search(pattern)
    if (at >= 0) return `${line(at)} ${mistake}`
  }
  const position = /at position (\d+)/.exec(message)?.[1]
  return `check the commas, quotes and brackets${position ? ` near ${line(Number(position))}` : ''}`
}

export async function readToken(dir: string): Promise<string> {
  const path = join(dir, FILES.token)
  const token = decodeText(await readBytes(path))
  if (token.startsWith(TOKEN_PREFIX) && /^[\w-]{39,200}$/.test(token)) return token
  if (/^ocior(?!1_)\d+_/.test(token)) {
    throw new Error(`${path} has a newer format version. Upgrade ocior-mvba.`)
  }
  throw new Error(
    `${path} holds no token. Write ${TOKEN_PREFIX} and at least 32 random letters or digits into it.`,
  )
}

export function toJson(data: unknown): string {
  return `${JSON.stringify(data, undefined, 2)}\n`
}

/** The names in a folder, of which one that does not exist has none. */
export async function namesIn(dir: string): Promise<string[]> {
  try {
    return await readdir(dir)
  } catch (cause) {
    if (errorCode(cause) === 'ENOENT') return []
    if (errorCode(cause) === 'ENOTDIR') throw new Error(`${dir} is not a folder. Check the path.`)
    throw new Error(`Cannot read ${dir}: ${(cause as Error).message}. Check its owner and mode.`, { cause })
  }
}

/** Also true of a folder that has lost a file, so that the error can name the file. */
export function holdsMember(dir: string): boolean {
  return [FILES.identity, FILES.settings, FILES.token, FILES.staged].some((name) =>
    existsSync(join(dir, name)),
  )
}

/** The names of the members' folders, if `dir` is a testnet's. */
export async function testnetMembers(dir: string): Promise<string[]> {
  if (holdsMember(dir)) return []
  const names = (await namesIn(dir)).filter((name) => /^node\d+$/.test(name))
  return names.sort((a, b) => Number(a.slice('node'.length)) - Number(b.slice('node'.length)))
}

/** Why `dir` is not a member's folder, if it is not. */
export async function whyNoMember(dir: string): Promise<string | undefined> {
  if (holdsMember(dir)) return undefined
  const [first] = await testnetMembers(dir)
  if (first !== undefined) {
    return `${dir} is a testnet's folder. Name one member, such as --dir ${shellWord(join(dir, first))}.`
  }
  if (existsSync(join(dir, FILES.forming))) {
    return `The committee of ${dir} is not formed yet. Run the same \`ocior create\` or \`ocior join\` again.`
  }
  const problem = existsSync(dir) ? "is not a member's folder" : 'does not exist'
  return `${dir} ${problem}. Check the path, or make one with \`ocior testnet\`, \`ocior create\` or \`ocior join\`.`
}
