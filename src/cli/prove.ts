/** The commands that get proofs and heads from a running member. */
import { type Command, Option } from 'commander'
import { checkId, connect, dirOption, whileWaiting } from './member.ts'
import { examples, UsageError, wholeNumber } from './options.ts'

export function subjectOptions(): [id: Option, index: Option] {
  return [
    new Option('--id <id>', 'the instance whose decision is proved').argParser(checkId).conflicts('index'),
    new Option('--index <index>', 'the entry of the log that is proved').argParser(wholeNumber(0)),
  ]
}

export function addProve(program: Command): void {
  const [id, index] = subjectOptions()
  program
    .command('prove')
    .description('write the proof of a decision or a log entry, which anyone can verify')
    .addOption(dirOption())
    .addOption(id)
    .addOption(index)
    .addHelpText(
      'after',
      examples(
        'ocior prove --dir net/node0 --id block-7 > block-7.proof',
        'ocior prove --dir net/node0 --index 0 > first.tlog-proof',
      ),
    )
    .action(({ dir, id, index }: { dir: string; id?: string; index?: number }) => {
      if (id === undefined && index === undefined) {
        throw new UsageError('Say what to prove: --id for a decision, or --index for an entry of the log.')
      }
      return print(dir, '/v1/proof', { id, index: index?.toString() })
    })
}

export function addHead(program: Command): void {
  program
    .command('head')
    .description('write a signed head of the log: its length and Merkle root')
    .addOption(dirOption())
    .option('--length <entries>', 'how many entries it covers, if not all', wholeNumber(0))
    .option('--since <length>', 'also prove that it extends the head of this length', wholeNumber(0))
    .addHelpText(
      'after',
      examples(
        'ocior head --dir net/node0 > monday.head',
        'ocior head --dir net/node0 --since 120 > tuesday.head',
      ),
    )
    .action(({ dir, length, since }: { dir: string; length?: number; since?: number }) => {
      if (length !== undefined && since !== undefined && since > length) {
        throw new UsageError('--since must not be more than --length.')
      }
      return print(dir, '/v1/head', { length: length?.toString(), since: since?.toString() })
    })
}

async function print(dir: string, path: string, query: Record<string, string | undefined>): Promise<void> {
  const client = await connect(dir)
  process.stdout.write(await whileWaiting(client, 'proof', client.bytes(path, { query })))
}
