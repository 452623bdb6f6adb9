import type { Command } from 'commander'
import { checkId, connect, dirOption, whileWaiting } from './member.ts'
import { examples } from './options.ts'

export function addGet(program: Command): void {
  program
    .command('get')
    .description('write a decision to standard output, fetching it from the others if need be')
    .addOption(dirOption())
    .argument('<id>', 'the instance', checkId)
    .option('--wait', 'wait until there is a decision')
    .addHelpText('after', examples('ocior get --dir net/node3 block-7 --wait > decided.bin'))
    .action(async (id: string, { dir, wait }: { dir: string; wait?: true }) => {
      const client = await connect(dir)
      const decision = client.bytes('/v1/decision', { query: { id, wait: wait && 'forever' } })
      try {
        process.stdout.write(await (wait ? whileWaiting(client, { id }, decision) : decision))
      } catch (error) {
        if ((error as Error).name !== 'UndecidedError') throw error
        throw new Error(`${(error as Error).message} Add --wait to wait for it.`)
      }
    })
}
