/** The commands for those outside the committee. They read files, and talk to nobody. */
import { type Command, Option } from 'commander'
import type { Committee } from '../committee/committee.ts'
import { namesOf } from '../committee/names.ts'
import { parseJson } from '../node/folder/files.ts'
import { quoted } from '../node/plain-text.ts'
import type { ProofSubject } from '../verify/index.ts'
import type { Signed } from '../verify/signers.ts'
import { examples, jsonOption, readInput, UsageError } from './options.ts'
import { subjectOptions } from './prove.ts'

interface Flags {
  committee: string
  json?: true
}

const committeeOption = (): Option =>
  new Option('--committee <file>', 'the committee.json that you trust').makeOptionMandatory()

export function addVerify(program: Command): void {
  const [id, index] = subjectOptions()
  program
    .command('verify')
    .description('check a proof offline, and exit with 0 only if it holds')
    .addOption(committeeOption())
    .argument('<proof>', 'the file that ocior prove wrote')
    .argument('<value>', 'a file with exactly the decided bytes, or the entry')
    .addOption(id)
    .addOption(index)
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples('ocior verify --committee committee.json --id block-7 block-7.proof block.bin'),
    )
    .action(async (proofFile: string, valueFile: string, flags: Flags & Partial<ProofSubject>) => {
      const { id, index } = flags
      const [committee, proof, value] = await readFiles(flags, proofFile, valueFile)
      const { verify } = await import('../verify/index.ts')
      const expected = id !== undefined ? { id } : index !== undefined ? { index } : undefined
      const shown = await verify(committee, proof, value, expected)
      const subject =
        shown.id === undefined ? `entry ${shown.index} of the log` : `the decision of ${quoted(shown.id)}`
      await report(flags, committee, shown, `The proof holds: the value is ${subject}.`)
    })
}

export function addVerifyHead(program: Command): void {
  program
    .command('verify-head')
    .description('check a signed head offline, and that the log has only grown since an earlier one')
    .addOption(committeeOption())
    .argument('<head>', 'the file that ocior head wrote')
    .option('--earlier <file>', 'an earlier head, whose length was given to ocior head --since')
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'ocior verify-head --committee committee.json monday.head',
        'ocior verify-head --committee committee.json --earlier monday.head tuesday.head',
      ),
    )
    .action(async (headFile: string, flags: Flags & { earlier?: string }) => {
      const files = flags.earlier === undefined ? [headFile] : [headFile, flags.earlier]
      const [committee, head, earlier] = await readFiles(flags, ...files)
      const { verifyHead } = await import('../verify/index.ts')
      const shown = await verifyHead(committee, head, earlier)
      const extension = earlier === undefined ? '' : ', and extends the earlier one'
      await report(
        flags,
        committee,
        shown,
        `The head holds${extension}: the log had length ${shown.length} and root ${shown.root}.`,
      )
    })
}

export function addVerifierKeys(program: Command): void {
  program
    .command('verifier-keys')
    .description("print the members' public keys, as other verifiers of transparency logs take them")
    .addOption(committeeOption())
    .addHelpText('after', examples('ocior verifier-keys --committee committee.json'))
    .action(async (flags: Flags) => {
      const [committee] = await readFiles(flags)
      const { verifierKeys } = await import('../verify/index.ts')
      console.log(verifierKeys(committee).join('\n'))
    })
}

async function readFiles(flags: Flags, ...files: string[]): Promise<[Committee, ...Uint8Array[]]> {
  const names = [flags.committee, ...files]
  if (names.filter((name) => name === '-').length > 1)
    throw new UsageError('Only one file can be standard input.')
  const [committee, ...rest] = await Promise.all(names.map(readInput))
  return [parseJson(committee, flags.committee) as Committee, ...rest]
}

async function report({ json }: Flags, trusted: Committee, shown: Signed, verdict: string): Promise<void> {
  const { parseCommittee } = await import('../committee/committee.ts')
  const { members } = parseCommittee(trusted)
  const names = namesOf(members)
  const signers = `Signed for the committee ${shown.committee} by ${shown.signers.map((peerId) => names[peerId] ?? peerId).join(', ')}.`
  console.log(json ? JSON.stringify(shown) : `${verdict}\n${signers}`)
}
