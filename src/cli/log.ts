import { isUtf8 } from 'node:buffer'
import { once } from 'node:events'
import type { Command } from 'commander'
import type { LogLine } from '../node/api/log.ts'
import { quoted } from '../node/plain-text.ts'
import { connect, dirOption } from './member.ts'
import { examples, jsonOption, wholeNumber } from './options.ts'

interface LogFlags {
  dir: string
  from: number
  follow?: true
  json?: true
}

export function addLog(program: Command): void {
  program
    .command('log')
    .description('print the ordered log, a line per entry')
    .addOption(dirOption())
    .option('--from <index>', 'the first entry to print', wholeNumber(0), 0)
    .option('--follow', 'wait for further entries')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples('ocior log --dir net/node3', 'ocior log --dir net/node3 --from 100 --follow --json'),
    )
    .action(log)
}

async function log({ dir, from, follow, json }: LogFlags): Promise<void> {
  const client = await connect(dir)
  let unfinished = ''
  for await (const chunk of client.stream('/v1/log', {
    query: { from: `${from}`, follow: follow && 'true' },
  })) {
    const lines = chunk.toString().split('\n')
    lines[0] = unfinished + lines[0]
    unfinished = lines.pop() as string
    for (const line of lines) {
      const entry = JSON.parse(line) as LogLine
      if ('error' in entry) throw new Error(`The member of ${dir} cannot go on: ${entry.message}`)
      const text = json ? line : `${entry.index} ${describeValue(entry.value)}`
      if (!process.stdout.write(`${text}\n`)) await once(process.stdout, 'drain')
    }
  }
}

/** An entry may come from anyone, so none of its bytes reach a terminal as they are. */
function describeValue(base64: string): string {
  const bytes = Buffer.from(base64, 'base64')
  return isUtf8(bytes) ? quoted(bytes.toString()) : `base64:${base64}`
}
