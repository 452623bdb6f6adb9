import { statSync } from 'node:fs'
import type { Command } from 'commander'
import { withNames } from '../committee/names.ts'
import { expandHome } from '../node/home.ts'
import { runCommand } from '../node/plain-text.ts'
import { checkMemberFolder, dirOption } from './member.ts'
import { examples, streamInput, UsageError } from './options.ts'

interface RestoreOptions {
  dir: string
  replace?: true
  wholeCommittee?: true
}

export function addRestore(program: Command): void {
  program
    .command('restore')
    .description("make a stopped member's store from a backup; the folder must have the member's keys")
    .argument('<file>', 'what `ocior backup` wrote', expandHome)
    .addOption(dirOption())
    .option('--replace', 'move the store that is there aside')
    .option(
      '--whole-committee',
      "begin again from one member's backup, and give up all that came after it; do it at every member",
    )
    .addHelpText(
      'after',
      examples(
        'ocior restore --dir net/node0 monday.backup',
        'ocior restore --dir net/node1 --whole-committee --replace monday.backup',
      ),
    )
    .action(restore)
}

async function restore(file: string, options: RestoreOptions): Promise<void> {
  const { dir, replace = false, wholeCommittee = false } = options
  await checkMemberFolder(dir)
  if (file === '-' || statSync(file, { throwIfNoEntry: false })?.isFIFO()) {
    throw new UsageError(
      'A backup is checked before it is restored, so it is read twice. Name a file, not a pipe.',
    )
  }
  const { BadBackup } = await import('../node/backup/file.ts')
  const { restoreBackup } = await import('../node/backup/restore.ts')
  const { namesInFolder } = await import('../node/folder/folder.ts')
  const names = await namesInFolder(dir)
  const read = () => streamInput(file)
  const { taken, peerId, aside, restoration } = await restoreBackup(dir, {
    read,
    replace,
    wholeCommittee,
  }).catch((error) => {
    throw error instanceof BadBackup
      ? new Error(`${file} ${withNames(error.message, names)} Nothing was changed.`)
      : error
  })
  console.error(`Restored ${dir} from the backup that ${names[peerId] ?? peerId} took at ${taken}.`)
  if (aside !== undefined)
    console.error(`The store that was there is now ${aside}. Delete it once all is well.`)
  if (restoration !== undefined) {
    console.error(`This is the restoration ${restoration}. Every member must be restored to the same one.`)
  }
  console.error(`Start the member with: ${runCommand(dir)}`)
}
