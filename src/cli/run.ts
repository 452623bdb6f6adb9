import type { Command } from 'commander'
import { collectLessOften } from '../node/collector.ts'
import { testnetMembers } from '../node/folder/files.ts'
import { postStarting } from '../node/folder/presence.ts'
import { oneLine } from '../node/plain-text.ts'
import { loadPredicate } from '../node/predicate-file.ts'
import type { Problem } from '../problem.ts'
import type { MvbaInit } from '../service/types.ts'
import { checkMemberFolder, dirOption } from './member.ts'
import {
  checkPredicate,
  examples,
  mdnsOption,
  predicateOption,
  streamsOption,
  UsageError,
} from './options.ts'

interface RunOptions extends Pick<MvbaInit, 'streams' | 'log' | 'afresh'> {
  dir: string
  predicate?: string
  mdns?: true
}

/** How long a predicate's timers or sockets may keep the process alive once the member has stopped. */
const LINGER_MS = 500
/** How long a member gets to stop. Only a disk that hangs makes it take long. */
const STOPPING_MS = 15_000

export function addRun(program: Command): void {
  program
    .command('run')
    .description('run a member, or all the members of a testnet, until SIGINT or SIGTERM')
    .addOption(dirOption("a member's or a testnet's folder"))
    .addOption(predicateOption('in place of the one in the settings'))
    .addOption(streamsOption())
    .addOption(mdnsOption())
    .option('--no-log', 'switch the ordered log off; give every member the same')
    .option('--afresh', 'go on although more than t members have lost their stores, and what only they held')
    .addHelpText('after', examples('ocior run --dir net', 'ocior run --dir net/node0 --predicate valid.mjs'))
    .action(run)
}

function say(line: string): void {
  console.error(`${new Date().toISOString()} ${line}`)
}

async function run(options: RunOptions): Promise<void> {
  const { dir, predicate, streams } = options
  const stopRequested = new Promise<undefined>((resolve) => {
    // `disconnect` comes when the process that runs a whole testnet has gone.
    for (const event of ['SIGINT', 'SIGTERM', 'disconnect']) process.on(event, () => resolve(undefined))
    if (process.connected === false) resolve(undefined)
  })
  process.channel?.unref()
  // A log that cannot be written is no reason to leave the committee.
  process.stderr.on('error', () => {})
  checkPredicate(predicate)
  try {
    const names = await testnetMembers(dir)
    if (names.length === 0) return await runMember(options, stopRequested)
    const { superviseTestnet } = await import('../node/supervisor.ts')
    const flags = Object.entries({ predicate, streams }).flatMap(([name, value]) =>
      value ? `--${name}=${value}` : [],
    )
    if (options.mdns) flags.push('--mdns')
    if (options.afresh) flags.push('--afresh')
    if (!options.log) flags.push('--no-log')
    await superviseTestnet(dir, { names, flags, stopRequested, say })
  } finally {
    setTimeout(() => process.exit(), LINGER_MS).unref()
  }
}

async function runMember(options: RunOptions, stopRequested: Promise<undefined>): Promise<void> {
  await checkMemberFolder(options.dir)
  let problems = (): readonly Problem[] => []
  const limitStopping = () => setTimeout(() => giveUp(problems()), STOPPING_MS).unref()
  void stopRequested.then(limitStopping)
  const withdraw = await postStarting(options.dir)
  const member = await start(options).finally(withdraw)
  problems = member.problems
  void member.failure.then(limitStopping)
  if (process.connected) process.send?.('ready', () => {})
  // A removed member ends with 0, so that a service manager does not start it again and again.
  const removed = member.removal.then((reason) => {
    say(reason)
    limitStopping()
    return undefined
  })
  const failure = await Promise.race([stopRequested, member.failure, removed])
  await member.stop()
  if (failure?.name === 'StoreError') throw failure
  if (failure !== undefined) throw new Error(`The member has stopped. ${failure}`)
  say('stopped')
}

/** `process.exit` would wait for the threads that the disk holds. A kill loses nothing that was reported. */
function giveUp(problems: readonly Problem[]): void {
  const causes = problems.filter(({ blocking }) => blocking).map(({ message }) => message)
  const cause = causes.join(' ') || 'It may be waiting for its disk.'
  console.error(
    oneLine(`error: The member has not stopped in ${STOPPING_MS / 1000} s, and kills itself. ${cause}`),
  )
  process.kill(process.pid, 'SIGKILL')
}

async function start({ dir, predicate: file, streams, mdns, log, afresh }: RunOptions) {
  const refuse = ({ message }: Error): never => {
    throw new UsageError(message)
  }
  const predicate = file === undefined ? undefined : await loadPredicate(file).catch(refuse)
  // Node opens all the modules of an import at once, and together these are more than a limit of 256 files allows.
  await import('../committee/committee.ts')
  await import('../node/host.ts')
  await import('../service/service.ts')
  const { startMember } = await import('../node/member.ts')
  const { startWatchdog } = await import('../node/watchdog.ts')
  collectLessOften()
  startWatchdog()
  return startMember(dir, { predicate, streams, mdns, log, afresh, say })
}
