import { isUtf8 } from 'node:buffer'
import type { Command } from 'commander'
import type { LogLine } from '../node/api/log.ts'
import { quoted } from '../node/plain-text.ts'
import { connect, dirOption, whileWaiting } from './member.ts'
import { examples, jsonOption, printLine, wholeNumber } from './options.ts'

interface LogFlags {
  dir: string
  from: number
  limit?: number
  follow?: true
  sync?: true
  json?: true
}

export function addLog(program: Command): void {
  program
    .command('log')
    .description('print the ordered log, a line per entry')
    .addOption(dirOption())
    .option('--from <index>', 'the first entry to print', wholeNumber(0), 0)
    .option('--limit <count>', 'print at most this many entries', wholeNumber(0))
    .option('--follow', 'wait for further entries')
    .option('--sync', 'first wait until this member has every entry that was acknowledged anywhere')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples('ocior log --dir net/node3', 'ocior log --dir net/node3 --from 100 --follow --json'),
    )
    .action(log)
}

async function log({ dir, from, limit, follow, sync, json }: LogFlags): Promise<void> {
  const client = await connect(dir)
  if (sync) await whileWaiting(client, 'sync', client.json('/v1/sync'))
  const query = { from: `${from}`, limit: limit?.toString(), follow: follow && 'true' }
  try {
    for await (const entry of client.lines<LogLine>('/v1/log', { query })) {
      await printLine(json ? JSON.stringify(entry) : `${entry.index} ${describeValue(entry.value)}`)
    }
  } catch (error) {
    const { message, first } = error as Error & { first?: number }
    throw first === undefined ? error : new Error(`${message} Add --from ${first} to read the rest.`)
  }
}

/** An entry may come from anyone, so none of its bytes reach a terminal as they are. */
function describeValue(base64: string): string {
  const bytes = Buffer.from(base64, 'base64')
  return isUtf8(bytes) ? quoted(bytes.toString()) : `base64:${base64}`
}
