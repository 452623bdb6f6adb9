import type { Command } from 'commander'
import { quoted } from '../node/plain-text.ts'
import { connect, dirOption } from './member.ts'
import { examples, jsonOption, printLine } from './options.ts'

export function addList(program: Command): void {
  program
    .command('list')
    .description('print the IDs whose decisions this member has, a line each')
    .addOption(dirOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('ocior list --dir net/node0'))
    .action(async ({ dir, json }: { dir: string; json?: true }) => {
      for await (const { id } of (await connect(dir)).lines<{ id: string }>('/v1/decisions')) {
        await printLine(json ? JSON.stringify({ id }) : describeId(id))
      }
    })
}

/** As it is, for scripts, unless that would hide a part of it or look like a JSON string. */
function describeId(id: string): string {
  return quoted(id) === `"${id}"` && id.trim() === id ? id : quoted(id)
}
