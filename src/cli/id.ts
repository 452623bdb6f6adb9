import type { Command } from 'commander'
import { dirOption } from './member.ts'
import { examples, jsonOption } from './options.ts'

export function addId(program: Command): void {
  program
    .command('id')
    .description("print a member's peer ID; a new folder gets a key, for `ocior join` or `ocior enlist`")
    .addOption(dirOption("a member's folder, or a new or empty one"))
    .addOption(jsonOption())
    .addHelpText('after', examples('ocior id --dir member'))
    .action(async ({ dir, json }: { dir: string; json?: true }) => {
      const { identify } = await import('../node/identify.ts')
      const { peerId, made } = await identify(dir)
      if (made) console.error(`Made a key in ${dir}. Give the same --dir to \`ocior join\`.`)
      console.log(json ? JSON.stringify({ peerId }) : peerId)
    })
}
