/** What the commands share in reading their arguments. */
import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { InvalidArgumentError, Option } from 'commander'
import { MAX_MEMBERS, PROTOCOLS } from '../../protocols/core/group.ts'

/** A wrong call: the command exits with 2. */
export class UsageError extends Error {
  override readonly name = 'UsageError'
}

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`
  return (text) => {
    const number = /^\d+$/.test(text.trim()) ? Number(text) : Number.NaN
    if (number >= least && number <= most) return number
    throw new InvalidArgumentError(`Give a whole number ${range}.`)
  }
}

export function nodesOption(): Option {
  return new Option('--nodes <n>', 'members in the committee').argParser(wholeNumber(1, MAX_MEMBERS))
}

export function protocolOption(): Option {
  return new Option('--protocol <name>', 'the agreement protocol').choices(PROTOCOLS).default('hash')
}

export function streamsOption(): Option {
  return new Option(
    '--streams <mode>',
    'a stream per tuple (ID, p, θ), or one lasting stream per sub-protocol (default: tuple)',
  ).choices(['tuple', 'shared'])
}

export function maxValueSizeOption(): Option {
  return new Option('--max-value-size <bytes>', 'the largest value (default: 4 MiB)').argParser(
    wholeNumber(1, 64 * 2 ** 20),
  )
}

export function mdnsOption(): Option {
  return new Option('--mdns', 'also find members on the local network by multicast DNS')
}

export function jsonOption(): Option {
  return new Option('--json', 'report as JSON')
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

/** The bytes of a file, or of standard input for `-`. */
export async function readInput(file: string): Promise<Uint8Array> {
  try {
    return await (file === '-' ? buffer(process.stdin) : readFile(file))
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException
    throw new UsageError(`Cannot read ${file}: ${READ_FAILURES[code] ?? message}`)
  }
}
