import type { Command } from 'commander'
import { checkId, connect, dirOption, printDecision, whileWaiting } from './member.ts'
import { examples, jsonOption, readInput } from './options.ts'

export function addPropose(program: Command): void {
  program
    .command('propose')
    .description('propose a value, wait, and write the decided bytes to standard output')
    .addOption(dirOption())
    .argument('<id>', 'the instance: text of 1 to 256 UTF-8 bytes', checkId)
    .argument('<file>', 'the value, or - for standard input')
    .addOption(jsonOption('print { id, value } as JSON, with the value in base64'))
    .addHelpText(
      'after',
      examples(
        'ocior propose --dir net/node0 block-7 block.bin > decided.bin',
        'echo hello | ocior propose --dir net/node1 greeting -',
      ),
    )
    .action(async (id: string, file: string, { dir, json }: { dir: string; json?: true }) => {
      const client = await connect(dir)
      const body = await readInput(file)
      const decision = client.bytes('/v1/propose', { query: { id }, body })
      printDecision(id, await whileWaiting(client, { id }, decision), json)
    })
}
