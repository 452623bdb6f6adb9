import type { Command } from 'commander'
import { connect, dirOption, whileWaiting } from './member.ts'
import { examples, readInput } from './options.ts'

export function addAppend(program: Command): void {
  program
    .command('append')
    .description(
      'add an entry to the ordered log, wait, and print its index; the same bytes get the same index',
    )
    .addOption(dirOption())
    .argument('<file>', 'the entry, or - for standard input')
    .addHelpText(
      'after',
      examples('ocior append --dir net/node0 order.json', 'echo hello | ocior append --dir net/node1 -'),
    )
    .action(async (file: string, { dir }: { dir: string }) => {
      const client = await connect(dir)
      const appended = client.json<{ index: number }>('/v1/append', { body: await readInput(file) })
      const { index } = await whileWaiting(client, undefined, appended)
      console.log(`${index}`)
    })
}
