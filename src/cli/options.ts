/** What the commands share: their flags, and the files that their arguments name. */
import { once } from 'node:events'
import { createReadStream, fstatSync, statSync } from 'node:fs'
import { access, constants, stat, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { PassThrough, pipeline } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { InvalidArgumentError, Option } from 'commander'
import { MAX_MEMBERS, PROTOCOLS } from '../../protocols/core/group.ts'
import { tidyName, whyNoName } from '../committee/names.ts'
import { expandHome } from '../node/home.ts'
import { oneLine } from '../node/plain-text.ts'
import { parseSize } from '../platform/size.ts'

/** A wrong call: the command exits with 2. */
export class UsageError extends Error {
  override readonly name = 'UsageError'
}

/** A message may quote a path or an ID, and one from a library may have several lines. */
export function errorLine(message: string): string {
  return oneLine(message.trim().replace(/\s*\n\s*/g, ' '))
}

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`
  return (text) => {
    const number = /^\d+$/.test(text.trim()) ? Number(text) : Number.NaN
    if (number >= least && number <= most) return number
    throw new InvalidArgumentError(`Give a whole number ${range}.`)
  }
}

export const LAST_PORT = 65535
export const portNumber = wholeNumber(1, LAST_PORT)

export function nodesOption(): Option {
  return new Option('--nodes <n>', 'members in the committee').argParser(wholeNumber(1, MAX_MEMBERS))
}

export function protocolOption(): Option {
  return new Option('--protocol <name>', 'the agreement protocol').choices(PROTOCOLS).default('hash')
}

export function streamsOption(): Option {
  return new Option(
    '--streams <mode>',
    '"tuple" gives each part of each agreement streams of its own; "shared" keeps a few for all, which costs less (default: tuple)',
  ).choices(['tuple', 'shared'])
}

export function maxValueSizeOption(): Option {
  return new Option(
    '--max-value-size <size>',
    'the largest value, such as 250kB or 8MiB (default: 4 MiB)',
  ).argParser(size(1, 64))
}

export function size(least: number, mostMiB: number): (text: string) => number {
  return (text) => {
    const bytes = parseSize(text) ?? Number.NaN
    if (bytes >= least && bytes <= mostMiB * 2 ** 20) return bytes
    throw new InvalidArgumentError(
      `Give a whole number from ${least} to ${mostMiB * 2 ** 20}, or a size up to ${mostMiB} MiB, such as 250kB or 1.5MiB.`,
    )
  }
}

export function memberName(text: string): string {
  const problem = whyNoName(tidyName(text))
  if (problem === undefined) return tidyName(text)
  throw new InvalidArgumentError(`A name ${problem}.`)
}

export function predicateOption(use = "for the member's settings"): Option {
  const description = `a JavaScript file whose default export is (value, id) => boolean, ${use}`
  return new Option('--predicate <module>', description).argParser(expandHome)
}

export function checkPredicate(file: string | undefined): void {
  if (file === undefined || statSync(file, { throwIfNoEntry: false })?.isFile()) return
  throw new UsageError(`Cannot load the predicate ${file}: there is no such file. Check the path.`)
}

export function mdnsOption(): Option {
  return new Option('--mdns', 'also find members on the local network by multicast DNS')
}

export function jsonOption(description = 'report as JSON'): Option {
  return new Option('--json', description)
}

/** Text for `addHelpText('after', …)`. */
export function examples(...lines: string[]): string {
  return `\n${lines.length > 1 ? 'Examples' : 'Example'}:\n${lines.map((line) => `  ${line}`).join('\n')}`
}

const READ_FAILURES: Record<string, string> = {
  ENOENT: 'there is no such file. Check the path.',
  EISDIR: 'it is a folder. Name a file.',
  EACCES: 'permission is denied. Check its owner and mode.',
}

const READ_AHEAD = 2 ** 20

/** The bytes of a file, or of standard input for `-`. Each chunk is what has gathered since the last. */
export async function* streamInput(file: string): AsyncGenerator<Buffer> {
  // Node would read it as empty, and an empty value is a valid one.
  if (file === '-' && fstatSync(0).isDirectory()) {
    throw new UsageError(`Cannot read standard input: ${READ_FAILURES.EISDIR}`)
  }
  try {
    const source =
      file === '-' ? process.stdin : createReadStream(expandHome(file), { highWaterMark: READ_AHEAD })
    yield* pipeline(source, new PassThrough({ highWaterMark: READ_AHEAD }), () => {})
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    throw new UsageError(`Cannot read ${file}: ${READ_FAILURES[code] ?? message}`)
  }
}

export const readInput = (file: string): Promise<Uint8Array> => buffer(streamInput(file))

/** To standard output, no faster than that is read. */
export async function printLine(line: string): Promise<void> {
  if (!process.stdout.write(`${line}\n`)) await once(process.stdout, 'drain')
}

/** Before a run, so that a wrong path does not cost its result. */
export async function checkWritable(file: string): Promise<void> {
  const existing = await stat(file).catch(() => undefined)
  if (existing?.isDirectory() || /^-?$|\/$/.test(file)) {
    throw new UsageError(`Cannot write to '${file}'. Name a file, not a folder or standard output.`)
  }
  // The closing slash refuses a file in the folder's place.
  await access(existing ? file : `${dirname(file)}/`, constants.W_OK).catch(() => {
    throw new UsageError(
      `Cannot write ${file}: its folder is missing, or permission is denied. Check the path.`,
    )
  })
}

export async function writeOutput(file: string, contents: Uint8Array | string): Promise<void> {
  await writeFile(file, contents).catch(({ message }: Error) => {
    throw new Error(`Cannot write ${file}: ${message}. Check the disk, or name another file.`)
  })
}
