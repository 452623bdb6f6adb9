import { type Command, Option } from 'commander'
import { checkId, connect, dirOption, whileWaiting } from './member.ts'
import { examples, jsonOption, UsageError, wholeNumber } from './options.ts'

interface PruneFlags {
  dir: string
  before?: number
  keepDecisions?: number
  id?: string
  json?: true
}

const body = new Uint8Array(0)

export function addPrune(program: Command): void {
  program
    .command('prune')
    .description('drop old log entries or decided values at this member, and keep their hashes')
    .addOption(dirOption())
    .addOption(
      new Option('--before <index>', "drop the log's entries before this one")
        .argParser(wholeNumber(0))
        .conflicts(['keepDecisions', 'id']),
    )
    .addOption(
      new Option('--keep-decisions <count>', 'drop all decided values but this many of the latest')
        .argParser(wholeNumber(0))
        .conflicts('id'),
    )
    .option('--id <id>', 'drop the decided value of this instance', checkId)
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'ocior prune --dir net/node0 --before 100000',
        'ocior prune --dir net/node0 --keep-decisions 1000',
      ),
    )
    .action((flags: PruneFlags) => (flags.before === undefined ? pruneDecisions(flags) : pruneLog(flags)))
}

async function pruneLog({ dir, before = 0, json }: PruneFlags): Promise<void> {
  const client = await connect(dir)
  const pruning = client.json<{ first: number }>('/v1/prune', { query: { before: `${before}` }, body })
  const { first } = await whileWaiting(client, 'pruning', pruning)
  console.log(json ? JSON.stringify({ first }) : `The log is kept from index ${first}.`)
}

async function pruneDecisions({ dir, keepDecisions, id, json }: PruneFlags): Promise<void> {
  if (keepDecisions === undefined && id === undefined) {
    throw new UsageError(
      'Say what to prune, with --before, --keep-decisions or --id. See: ocior prune --help',
    )
  }
  const client = await connect(dir)
  const query = { id, keep: keepDecisions?.toString() }
  const { pruned } = await client.json<{ pruned: number }>('/v1/prune-decisions', { query, body })
  console.log(json ? JSON.stringify({ pruned }) : `Pruned ${pruned} decided value${pruned === 1 ? '' : 's'}.`)
}
