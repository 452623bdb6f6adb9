import type { Command } from 'commander'
import type { MvbaStatus } from '../service/types.ts'
import { connect, dirOption } from './member.ts'
import { examples, jsonOption } from './options.ts'
import { describeStatus } from './status-text.ts'

export function addStatus(program: Command): void {
  program
    .command('status')
    .description(
      "show a running member's fingerprint, problems and peers, and whom each open instance waits for",
    )
    .addOption(dirOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('ocior status --dir net/node0'))
    .action(async ({ dir, json }: { dir: string; json?: true }) => {
      const status = await (await connect(dir)).json<MvbaStatus>('/v1/status')
      console.log(json ? JSON.stringify(status) : describeStatus(status))
    })
}
