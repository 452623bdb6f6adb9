/** What the commands that talk to a running member share. */
import { existsSync, statSync } from 'node:fs'
import { InvalidArgumentError, Option } from 'commander'
import type { Client } from '../node/api/client.ts'
import { whyNoMember } from '../node/folder/files.ts'
import { expandHome } from '../node/home.ts'
import { describeProblem, quoted } from '../node/plain-text.ts'
import { appInstance } from '../service/app-ids.ts'
import type { MvbaStatus } from '../service/types.ts'
import { UsageError } from './options.ts'

const PROGRESS_MS = 3000

export function dirOption(description = "the member's folder"): Option {
  return new Option('--dir <folder>', description).argParser(folderPath).makeOptionMandatory()
}

function folderPath(given: string): string {
  const path = expandHome(given)
  // An unset shell variable gives the empty path, which would mean the current folder.
  if (path === '') throw new InvalidArgumentError('Name a folder.')
  if (existsSync(path) && !statSync(path).isDirectory())
    throw new InvalidArgumentError('It is a file. Name a folder.')
  return path
}

export async function checkMemberFolder(dir: string): Promise<void> {
  const problem = await whyNoMember(dir)
  if (problem !== undefined) throw new UsageError(problem)
}

export async function connect(dir: string): Promise<Client> {
  await checkMemberFolder(dir)
  const { Client } = await import('../node/api/client.ts')
  return new Client(dir)
}

export function checkId(id: string): string {
  try {
    appInstance(id)
    return id
  } catch (error) {
    throw new UsageError((error as Error).message)
  }
}

export function printDecision(id: string, value: Uint8Array, json: boolean | undefined): void {
  process.stdout.write(
    json ? `${JSON.stringify({ id, value: Buffer.from(value).toString('base64') })}\n` : value,
  )
}

/** An instance of the app's, entries of the log, its sync, a proof, or pruning. */
type Subject = { id: string } | 'entry' | 'sync' | 'proof' | 'pruning'

function describeWait(what: Subject, { instances, log }: MvbaStatus): string {
  if (typeof what === 'object') {
    const open = instances.find(({ id, log }) => !log && id === what.id)
    return `${quoted(what.id)} is waiting: ${open?.message ?? open?.waitingFor ?? 'too few proposals'}`
  }
  if (what === 'proof' || what === 'pruning') return `The ${what} is waiting: too few members have answered`
  const slot = instances.find(({ log }) => log)
  const cause =
    log.behind > 0
      ? 'this member is catching up'
      : (slot?.message ?? slot?.waitingFor ?? 'too few members have answered')
  return `The ${what} is waiting: ${cause}`
}

/** While an answer takes long, says on standard error why, and what problems the member has, as that changes. */
export async function whileWaiting<T>(client: Client, what: Subject, answer: Promise<T>): Promise<T> {
  let waiting = true
  let told: string[] = []
  const look = async (): Promise<void> => {
    const status = await client.json<MvbaStatus>('/v1/status').catch(() => undefined)
    if (!waiting) return
    timer.refresh()
    if (status === undefined) return
    const missing = status.links.filter(({ state }) => state !== 'connected').length
    const links = missing > 0 ? `; ${missing} of ${status.links.length} links are down` : ''
    // A member of an older release lists no problems, and has no names.
    const lines = [describeWait(what, status) + links, ...(status.problems ?? []).map(describeProblem)]
    for (const news of lines.filter((line) => !told.includes(line))) console.error(news)
    told = lines
  }
  const timer = setTimeout(look, PROGRESS_MS)
  try {
    return await answer
  } finally {
    waiting = false
    clearTimeout(timer)
  }
}
