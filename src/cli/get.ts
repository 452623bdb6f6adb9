import type { Command } from 'commander'
import { checkId, connect, dirOption, printDecision, whileWaiting } from './member.ts'
import { examples, jsonOption } from './options.ts'

export function addGet(program: Command): void {
  program
    .command('get')
    .description('write a decision to standard output, fetching it from the others if need be')
    .addOption(dirOption())
    .argument('<id>', 'the instance', checkId)
    .option('--wait', 'wait until there is a decision')
    .addOption(jsonOption('print { id, value } as JSON, with the value in base64'))
    .addHelpText('after', examples('ocior get --dir net/node3 block-7 --wait > decided.bin'))
    .action(async (id: string, { dir, wait, json }: { dir: string; wait?: true; json?: true }) => {
      const client = await connect(dir)
      const decision = client.bytes('/v1/decision', { query: { id, wait: wait && 'forever' } })
      try {
        printDecision(id, await (wait ? whileWaiting(client, { id }, decision) : decision), json)
      } catch (error) {
        if ((error as Error).name !== 'UndecidedError') throw error
        throw new Error(`${(error as Error).message} Add --wait to wait for it.`)
      }
    })
}
