/** `ocior simulate`: seeded runs of the real state machines against faulty members. */
import { extname } from 'node:path'
import { type Command, Option } from 'commander'
import { expandHome } from '../node/home.ts'
import {
  ADVERSARIES,
  COINS,
  MAX_SEED,
  MAX_SIZE,
  PLACEMENTS,
  PREDICATES,
  resolveSettings,
  SCHEDULES,
  type Settings,
  type SimulateOptions,
} from '../simulator/settings.ts'
import {
  checkWritable,
  errorLine,
  examples,
  jsonOption,
  nodesOption,
  protocolOption,
  size,
  UsageError,
  wholeNumber,
  writeOutput,
} from './options.ts'

interface Flags extends SimulateOptions {
  timeline?: string
  json?: boolean
}

export function addSimulate(program: Command): void {
  const choice = (flags: string, description: string, names: readonly string[]): Option =>
    new Option(flags, description).choices(names)
  program
    .command('simulate')
    .description('run a protocol on a seeded network, against faulty members')
    .addOption(nodesOption().default(4))
    .addOption(protocolOption())
    .option('--size <size>', 'of each proposal, such as 250 or 100kB', size(0, MAX_SIZE / 2 ** 20), 250)
    .option('--faulty <k>', 'faulty members (default: t with --adversary, else 0)', wholeNumber(0))
    .addOption(choice('--adversary <name>', 'what they do, silent unless named', ADVERSARIES))
    .addOption(choice('--placement <where>', 'where they sit', PLACEMENTS).default('anywhere'))
    .addOption(choice('--schedule <name>', 'when messages arrive', SCHEDULES).default('random'))
    .addOption(
      choice(
        '--predicates <kind>',
        "what honest members' predicates do until they settle",
        PREDICATES,
      ).default('steady'),
    )
    .option('--abstain <k>', 'honest members that propose nothing', wholeNumber(0))
    .option('--upgrade', 'members begin by the rules of store format 1, and are upgraded one by one')
    .addOption(choice('--coin <kind>', 'a stand-in, or the threshold coin itself', COINS).default('fast'))
    .option('--no-halting', "nobody halts or fetches: all must decide by the protocol's own rules")
    .option('--same-value', 'all members propose the same bytes')
    .option(
      '--restart-at <k>',
      'restart an honest member at its k-th write or send',
      wholeNumber(1, MAX_SEED),
    )
    .option(
      '--seed <n>',
      "the first run's seed; each further run takes the next",
      wholeNumber(0, MAX_SEED),
      1,
    )
    .option(
      '--runs <n>',
      'how many runs; with several, it tallies whose value won',
      wholeNumber(1, MAX_SEED),
      1,
    )
    .option('--timeline <file>', 'draw the run as SVG', expandHome)
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'ocior simulate --nodes 16 --schedule lockstep --size 100000',
        'ocior simulate --nodes 7 --adversary twins --schedule partition --runs 100',
        'ocior simulate --nodes 7 --adversary corrupt-leader --timeline run.svg',
      ),
    )
    .action(simulate)
}

async function simulate({ timeline, json, ...options }: Flags): Promise<void> {
  const settings = settingsOf(options)
  if (timeline !== undefined && settings.runs > 1) {
    throw new UsageError('--timeline draws one run. Leave out --runs, and choose the run with --seed.')
  }
  if (timeline !== undefined) await checkWritable(timeline)
  if (options.adversary !== undefined && settings.faulty === 0) {
    console.error('No member is faulty, so the adversary has no part. Raise --nodes or --faulty.')
  }
  const { runAll } = await import('../simulator/simulate.ts')
  const { Report } = await import('../simulator/report.ts')
  const { drawTimeline } = await import('../simulator/timeline.ts')

  const report = new Report(settings)
  let drawing = ''
  const result = await runAll(settings, (run) => {
    report.add(run)
    if (timeline !== undefined) drawing = drawTimeline(run)
  })
  console.log(json ? JSON.stringify(result) : report.describe(result))
  if (timeline !== undefined) await writeTimeline(timeline, drawing)
  const [first] = result.violations
  if (first !== undefined) {
    throw new Error(
      `${result.violations.length} of ${result.runs} runs failed. Replay the first: ${first.replay}`,
    )
  }
}

async function writeTimeline(file: string, drawing: string): Promise<void> {
  await writeOutput(file, drawing)
  if (/^(\.svg)?$/i.test(extname(file))) return
  console.error(errorLine(`${file} holds SVG, whatever its name says. Rename it to .svg, or convert it.`))
}

function settingsOf(options: SimulateOptions): Settings {
  try {
    return resolveSettings(options)
  } catch (error) {
    throw error instanceof RangeError ? new UsageError(error.message) : error
  }
}
