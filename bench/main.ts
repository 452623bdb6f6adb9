/** `npm run bench`. A whole run rewrites the figures and plots of docs/performance.md, which has the method. */
import { mkdir, readFile, writeFile } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { Command, InvalidArgumentError } from 'commander'
import { buildBaseline } from './baseline.ts'
import { COMPARISONS, type Comparison, ROWS } from './cases.ts'
import { measureCoding } from './coding.ts'
import { compare, type Options } from './compare.ts'
import { fillPage, readPeers } from './page.ts'
import { plots } from './plots.ts'
import { emptyResults, missingParts, RESULTS_VERSION, type Results } from './results.ts'
import { measureSimulated } from './simulated.ts'
import { tables } from './tables.ts'

const DOCS = new URL('../../docs/', import.meta.url)
const PAGE = new URL('performance.md', DOCS)
const FOLDER = 'bench-results'
const PARTS = [...ROWS, 'coding', 'simulated']

const program = new Command('npm run bench --')
  .option('--only <names...>', 'run these rows alone; a name before the slash stands for all its rows')
  .option('--sides <names...>', 'run these sides of each row alone')
  .option('--scale <factor>', 'multiply the work of every turn and warm-up', positive, 1)
  .option('--profile', `write a CPU profile of one member to ${FOLDER}/, and print its top costs`)
  .option('--baseline <folder>', 'a build to compare with, in place of the one made from git history')
  .option('--json <file>', `where the results go (default: ${FOLDER}/all.json, or some.json for a part)`)
  .option('--from <file>', 'start from these results, and measure only what --only names')
  .addHelpText('after', `\nRows, and their sides:\n${PARTS.map(helpLine).join('\n')}`)
const flags = program.parse().opts<{
  only?: string[]
  sides?: string[]
  scale: number
  profile?: true
  baseline?: string
  json?: string
  from?: string
}>()

/** The page takes no figure that was cut short, slowed by the profiler or set against another baseline. */
const trial = Boolean(flags.sides || flags.scale !== 1 || flags.profile || flags.baseline)

const options: Options = {
  baseline: async () => (flags.baseline === undefined ? buildBaseline() : resolve(flags.baseline)),
  scale: flags.scale,
  profile: flags.profile && FOLDER,
  progress: (line) => console.error(`[${Math.round(process.uptime())} s] ${line}`),
}

function positive(text: string): number {
  if (Number.isFinite(Number(text)) && Number(text) > 0) return Number(text)
  throw new InvalidArgumentError('It must be a number above 0.')
}

function helpLine(part: string): string {
  return `  ${part.padEnd(20)}${Object.keys(COMPARISONS[part.split('/')[0]]?.sides ?? {}).join(' ')}`.trimEnd()
}

function refuse(what: string): never {
  return program.error(`${what} --help lists the rows and their sides.`, { exitCode: 2 })
}

function wantedParts(): string[] {
  if (flags.only === undefined) return flags.from === undefined ? PARTS : []
  return flags.only.flatMap((name) => {
    const parts = PARTS.filter((part) => part === name || part.startsWith(`${name}/`))
    return parts.length > 0 ? parts : refuse(`There is no row named ${name}.`)
  })
}

function wantedComparisons(parts: string[], { etcd }: Results): [string, Comparison][] {
  const keep = <Value>(all: Record<string, Value>, wanted: (name: string, value: Value) => boolean) =>
    Object.fromEntries(Object.entries(all).filter((entry) => wanted(...entry)))
  const chosen = Object.entries(COMPARISONS).flatMap(
    ([name, { sides, loads, ...rest }]): [string, Comparison][] => {
      const comparison = {
        sides: keep(
          sides,
          (side, { build }) =>
            (flags.sides?.includes(side) ?? true) && (build !== 'etcd' || etcd !== undefined),
        ),
        ...rest,
        loads: keep(loads, (load) => parts.includes(`${name}/${load}`)),
      }
      return [comparison.sides, comparison.loads].every((all) => Object.keys(all).length > 0)
        ? [[name, comparison]]
        : []
    },
  )
  const unknown = flags.sides?.find((side) => !chosen.some(([, { sides }]) => side in sides))
  return unknown === undefined ? chosen : refuse(`None of these rows can run a side named ${unknown}.`)
}

async function load(path: string): Promise<Results> {
  const results = await readFile(path, 'utf8')
    .then(JSON.parse)
    .catch((error: Error) => program.error(`Cannot read results from ${path}: ${error.message}`))
  if (results?.version === RESULTS_VERSION) return results
  return program.error(`${path} holds no results of version ${RESULTS_VERSION}. Run the benchmark again.`)
}

/** Saves after each step, and goes on after one that fails, so that a long run loses only that step. */
async function measure(results: Results, parts: string[], path: string): Promise<void> {
  const steps = wantedComparisons(parts, results).map(([name, comparison]) => ({
    name,
    async run(): Promise<void> {
      const fresh = await compare(name, comparison, options)
      const kept = results.measurements.filter((old) => !fresh.some(({ row }) => row === old.row))
      results.measurements = [...kept, ...fresh]
    },
  }))
  const inProcess = {
    async coding(): Promise<void> {
      results.coding = measureCoding()
    },
    async simulated(): Promise<void> {
      results.simulated = await measureSimulated(options)
    },
  }
  for (const [name, run] of Object.entries(inProcess)) if (parts.includes(name)) steps.push({ name, run })

  for (const { name, run } of steps) {
    results.trial ||= trial
    await run().catch((error: Error) => {
      options.progress(
        `${name} failed: ${error.stack}\nTo repeat it: npm run bench -- --from ${path} --only ${name}`,
      )
      process.exitCode = 1
    })
    await mkdir(dirname(path), { recursive: true })
    await writeFile(path, `${JSON.stringify(results, undefined, 2)}\n`)
  }
  if (steps.length > 0) options.progress(`wrote ${path}`)
}

// A signal would end this process without its `exit` listeners, which clear up.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

const parts = wantedParts()
const page = await readFile(PAGE, 'utf8')
const peers = readPeers(page)
const results = flags.from === undefined ? emptyResults() : await load(flags.from)
const partial = trial || (flags.only !== undefined && flags.from === undefined)
await measure(
  results,
  parts,
  flags.json ?? (partial ? `${FOLDER}/some.json` : (flags.from ?? `${FOLDER}/all.json`)),
)

const texts = tables(results, peers)
console.log(Object.values(texts).join('\n\n'))
if (!results.trial && missingParts(results).length === 0) {
  const drawn = plots(results)
  await writeFile(PAGE, fillPage(page, texts, drawn))
  await mkdir(new URL('images/', DOCS), { recursive: true })
  for (const { file, svg } of drawn) await writeFile(new URL(file, DOCS), svg)
  console.error('Rewrote docs/performance.md and its plots')
} else if (!partial) {
  const why = results.trial
    ? 'these results are from a trial'
    : `the results lack ${missingParts(results).join(', ')}`
  console.error(`Left docs/performance.md as it is: ${why}.`)
}
