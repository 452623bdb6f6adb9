import type { Command } from 'commander'
import { checkId, connect, dirOption } from './member.ts'
import { examples } from './options.ts'

export function addAbandon(program: Command): void {
  program
    .command('abandon')
    .description('stop waiting for an instance at this member; it comes back if the others need it')
    .addOption(dirOption())
    .argument('<id>', 'the instance', checkId)
    .addHelpText('after', examples('ocior abandon --dir net/node0 blokc-7'))
    .action(async (id: string, { dir }: { dir: string }) => {
      await (await connect(dir)).bytes('/v1/abandon', { query: { id }, body: new Uint8Array(0) })
    })
}
