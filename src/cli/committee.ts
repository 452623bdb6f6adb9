import type { Command } from 'commander'
import { toJson } from '../node/folder/files.ts'
import { connect, dirOption } from './member.ts'
import { examples } from './options.ts'

export function addCommittee(program: Command): void {
  program
    .command('committee')
    .description("print a running member's present committee, as a file for a newcomer or a verifier")
    .addOption(dirOption())
    .addHelpText('after', examples('ocior committee --dir net/node0 > present.json'))
    .action(async ({ dir }: { dir: string }) => {
      process.stdout.write(toJson(await (await connect(dir)).json('/v1/committee')))
    })
}
