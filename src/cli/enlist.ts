import type { Command } from 'commander'
import type { Committee } from '../committee/committee.ts'
import { parseJson } from '../node/folder/files.ts'
import { runCommand } from '../node/plain-text.ts'
import { addMemberOptions, type CeremonyOptions, checkAddresses } from './forming.ts'
import { dirOption } from './member.ts'
import { checkPredicate, examples, jsonOption, readInput, UsageError } from './options.ts'

export function addEnlist(program: Command): void {
  const command = program
    .command('enlist')
    .description("make a newcomer's folder, and print its address for `ocior change --add`")
    .argument(
      '<committee>',
      'what `ocior committee` printed, or any earlier committee.json; - for standard input',
    )
    .addOption(dirOption('a new or empty folder for the newcomer'))
  addMemberOptions(command)
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples('ocior enlist --dir member --name eve --listen /ip4/0.0.0.0/tcp/7400 present.json'),
    )
    .action(run)
}

async function run(file: string, options: CeremonyOptions): Promise<void> {
  const { dir, json } = options
  checkPredicate(options.predicate)
  await checkAddresses(options)
  const committee = await readCommittee(file)
  const { enlist } = await import('../node/enlist.ts')
  const { fullAddresses } = await import('../node/folder/newcomer.ts')
  const newcomer = await enlist(dir, committee, options)
  const { fingerprint } = committee
  const addresses = fullAddresses(newcomer)
  const report = { addresses, peerId: newcomer.peerId, fingerprint, dir }
  console.log(json ? JSON.stringify(report) : addresses.join('\n'))
  console.error(`Enlisted for the committee ${fingerprint}. Compare that with a member's by another channel.`)
  console.error(
    `Send the address to the members' operators, for \`ocior change --add\`. Then: ${runCommand(dir)}`,
  )
}

async function readCommittee(file: string): Promise<Committee> {
  const { parseCommittee } = await import('../committee/committee.ts')
  const name = file === '-' ? 'Standard input' : file
  const bytes = await readInput(file)
  try {
    return parseCommittee(parseJson(bytes, name))
  } catch (error) {
    const { name: kind, message } = error as Error
    const advice = 'Give the file that `ocior committee` prints.'
    throw new UsageError(kind === 'InvalidCommitteeError' ? `${name}: ${message}. ${advice}` : message)
  }
}
