import type { Command } from 'commander'
import { connect, dirOption, whileWaiting } from './member.ts'
import { examples, jsonOption, readInput } from './options.ts'

export function addAppend(program: Command): void {
  program
    .command('append')
    .description(
      'add an entry to the ordered log, wait, and print its index; the same bytes get the same index',
    )
    .addOption(dirOption())
    .argument('<file>', 'the entry, or - for standard input')
    .option('--lines', 'add each line of the file as an entry, and print an index for each')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'ocior append --dir net/node0 order.json',
        'echo hello | ocior append --dir net/node1 -',
        'ocior append --dir net/node0 --lines orders.txt',
      ),
    )
    .action(async (file: string, { dir, lines, json }: { dir: string; lines?: true; json?: true }) => {
      const client = await connect(dir)
      if (lines) return (await import('./append-lines.ts')).appendLines(client, file, json ?? false)
      const appended = client.json<{ index: number }>('/v1/append', { body: await readInput(file) })
      const { index } = await whileWaiting(client, 'entry', appended)
      console.log(json ? JSON.stringify({ index }) : `${index}`)
    })
}
