import { type Command, Option } from 'commander'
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
    .addOption(
      new Option('--web', 'open the live page in a browser, and print a link to it').conflicts('json'),
    )
    .addHelpText('after', examples('ocior status --dir net/node0', 'ocior status --dir net/node0 --web'))
    .action(async ({ dir, json, web }: { dir: string; json?: true; web?: true }) => {
      const client = await connect(dir)
      if (web) return (await import('./open-page.ts')).openPage(dir, client)
      const status = await client.json<MvbaStatus>('/v1/status')
      console.log(json ? JSON.stringify(status) : describeStatus(status))
    })
}
