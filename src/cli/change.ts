import { setTimeout as sleep } from 'node:timers/promises'
import { type Command, Option } from 'commander'
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Committee } from '../committee/committee.ts'
import type { Client } from '../node/api/client.ts'
import { describeChange } from '../node/change-text.ts'
import { describeProblem, oneLine, shellWord } from '../node/plain-text.ts'
import type { MvbaStatus } from '../service/types.ts'
import { repeatable } from './forming.ts'
import { connect, dirOption } from './member.ts'
import { examples, jsonOption, UsageError } from './options.ts'

const PROGRESS_MS = 500

interface ChangeOptions {
  dir: string
  add?: string[]
  remove?: string[]
  lowerT?: true
  withdraw?: true
  json?: true
}

export function addChange(program: Command): void {
  program
    .command('change')
    .description(
      'approve a change of members and wait for it; with no --add or --remove, renew the coin keys',
    )
    .addOption(dirOption())
    .addOption(
      repeatable(
        '--add <address>',
        "a newcomer's address with /p2p/, as `ocior enlist` printed it; NAME= in front names it",
      ),
    )
    .addOption(repeatable('--remove <member>', 'the name or peer ID of a member to remove'))
    .option('--lower-t', 'accept that the new committee tolerates fewer faulty members')
    .addOption(
      new Option('--withdraw', "take back this member's approval").conflicts(['add', 'remove', 'lowerT']),
    )
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'ocior change --dir member --add eve=/dns/e.example.org/tcp/7400/p2p/12D3KooWE… --remove dave',
        'ocior change --dir member --withdraw',
      ),
    )
    .action((options: ChangeOptions) => (options.withdraw ? withdraw(options) : change(options)))
}

async function change({ dir, add, remove, lowerT, json }: ChangeOptions): Promise<void> {
  const client = await connect(dir)
  const body = Buffer.from(JSON.stringify({ add, remove, lowerT }))
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => {
      const command = `ocior change --dir ${shellWord(dir)} --withdraw`
      console.error(`Stopped waiting. The approval stands; to take it back, run: ${command}`)
      process.kill(process.pid, signal)
    })
  }
  const committee = await withProgress(client, client.json<Committee>('/v1/change', { body })).catch(explain)
  const { epoch, fingerprint, protocol, members } = committee
  const { n, t } = committeeGroup(protocol, members.length)
  console.error(`Epoch ${epoch} has a committee of ${n}, of which ${t} may be faulty.`)
  console.log(json ? JSON.stringify({ epoch, fingerprint, members }) : `Fingerprint ${fingerprint}`)
}

async function withdraw({ dir, json }: ChangeOptions): Promise<void> {
  const client = await connect(dir)
  await withProgress(client, client.bytes('/v1/withdraw', { body: new Uint8Array(0) })).catch(explain)
  console.log(json ? JSON.stringify({ withdrawn: true }) : 'This member approves no change.')
}

function explain(error: Error): never {
  if (error.name !== 'InvalidChangeError') throw error
  throw new UsageError(error.message.replace('Set lowerT', 'Add --lower-t'))
}

/** Until `answer` has come, says on standard error what is new of the change and the member's problems. */
async function withProgress<T>(client: Client, answer: Promise<T>): Promise<T> {
  const over = new AbortController()
  const { signal } = over
  const report = async (): Promise<void> => {
    for (let told: string[] = []; ; ) {
      await sleep(PROGRESS_MS, undefined, { signal })
      const lines = progressOf(await client.json<MvbaStatus>('/v1/status'))
      signal.throwIfAborted()
      for (const news of lines.filter((line) => !told.includes(line))) console.error(oneLine(news))
      told = lines
    }
  }
  // If the member has gone, the answer says so.
  report().catch(() => {})
  return answer.finally(() => over.abort())
}

function progressOf({ change, links, problems, names }: MvbaStatus): string[] {
  const missing = links.filter(({ state }) => state !== 'connected').map(({ name }) => name)
  return [
    ...(change === undefined ? ['Waiting for the log.'] : describeChange(change, names)),
    ...(missing.length > 0 && change === undefined ? [`no link to ${missing.join(', ')}`] : []),
    ...problems.map(describeProblem),
  ]
}
