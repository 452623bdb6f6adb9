import { once } from 'node:events'
import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import { expandHome } from '../node/home.ts'
import { checkMemberFolder, dirOption } from './member.ts'
import { checkWritable, examples, UsageError } from './options.ts'

export function addBackup(program: Command): void {
  program
    .command('backup')
    .description("write a member's store to a file, whether the member runs or not; the keys are not in it")
    .argument('<file>', 'a new file, or - for standard output', expandHome)
    .addOption(dirOption())
    .option('--shareable', "leave out this member's secrets, so that the other operators may have the file")
    .addHelpText('after', examples('ocior backup --dir net/node0 monday.backup'))
    .action(backup)
}

async function backup(file: string, options: { dir: string; shareable?: true }): Promise<void> {
  const { dir, shareable = false } = options
  await checkMemberFolder(dir)
  const { saveBackup, streamBackup } = await import('../node/backup/save.ts')
  if (file === '-') {
    if (process.stdout.isTTY) throw new UsageError('A backup is not text. Name a file, or use a pipe.')
    await streamBackup(
      dir,
      shareable,
      async (chunk) => process.stdout.write(chunk) || once(process.stdout, 'drain'),
    )
    return
  }
  await checkWritable(file)
  if (existsSync(file)) throw new UsageError(`${file} exists, and nothing is overwritten. Name a new file.`)
  const { taken, bytes } = await saveBackup(dir, shareable, file)
  console.error(
    `Wrote ${file}: the store as it was at ${taken}, in ${bytes} bytes. Back up the keys separately.`,
  )
}
