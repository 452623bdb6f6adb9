/** `npm run bench`. A whole run rewrites the figures and plots of docs/performance.md, which has the method. */
import { mkdir, readFile, writeFile } from 'node:fs/promises'
import { loadavg } from 'node:os'
import { dirname } from 'node:path'
import { Command } from 'commander'
import { measureAgreement, type Options } from './agreement.ts'
import { caseName, MATRIX, type Series } from './cases.ts'
import { measureCoding } from './coding.ts'
import { measureLog } from './log.ts'
import { fillPage, readPeers } from './page.ts'
import { plots } from './plots.ts'
import { describeMachine, RESULTS_VERSION, type Results } from './results.ts'
import { measureSimulated } from './simulated.ts'
import { tables } from './tables.ts'
import { PEER_SIZES, plainCase, TARGET_CASES } from './targets.ts'

const DOCS = new URL('../../docs/', import.meta.url)
const PAGE = new URL('performance.md', DOCS)
const CPU_PLOT = '![CPU per decision for each protocol and its floor](images/performance-cpu.svg)'
const FOLDER = 'bench-results'

const CASES = MATRIX.flat().map(caseName)
const PARTS = [...CASES, 'log', 'coding', 'simulated']
const GROUPS: Record<string, string[]> = {
  targets: [...TARGET_CASES, 'log', 'coding'],
  peers: PEER_SIZES.map(plainCase),
  cases: CASES,
}

const program = new Command('npm run bench --')
  .option('--only <names...>', 'run these parts alone, and leave the docs as they are')
  .option('--profile', `write a CPU profile of one member to ${FOLDER}/, and print its top costs`)
  .option(
    '--json <file>',
    `where the results go (default: ${FOLDER}/all.json, or some.json with --only or --profile)`,
  )
  .option('--from <file>', 'measure nothing, and make the tables from these results')
  .addHelpText('after', `\nNames for --only:\n  ${[...Object.keys(GROUPS), ...PARTS].join('\n  ')}`)
const flags = program.parse().opts<{ only?: string[]; profile?: true; json?: string; from?: string }>()

/** A series keeps its first case, which warms up its processes. */
function chosenSeries(wanted: string[]): Series[] {
  return MATRIX.filter((series) => series.some((one) => wanted.includes(caseName(one)))).map((series) =>
    series.filter((one, at) => at === 0 || wanted.includes(caseName(one))),
  )
}

async function measure(): Promise<Results> {
  const wanted = flags.only?.flatMap((name) => GROUPS[name] ?? name) ?? PARTS
  const unknown = wanted.find((name) => !PARTS.includes(name))
  if (unknown !== undefined)
    program.error(`There is no part named ${unknown}. --help lists them.`, { exitCode: 2 })

  const options: Options = {
    profile: flags.profile && FOLDER,
    progress: (line) => console.error(`[${Math.round(process.uptime())} s] ${line}`),
  }
  const results: Results = {
    version: RESULTS_VERSION,
    date: new Date().toISOString().slice(0, 10),
    machine: describeMachine(),
    loadAverage: loadavg()[0],
    coding: wanted.includes('coding') ? measureCoding() : undefined,
    cases: await measureAgreement(chosenSeries(wanted), options),
    log: wanted.includes('log') ? await measureLog(options) : undefined,
    simulated: wanted.includes('simulated') ? await measureSimulated(options) : undefined,
  }
  const path = flags.json ?? `${FOLDER}/${flags.only || flags.profile ? 'some' : 'all'}.json`
  await mkdir(dirname(path), { recursive: true })
  await writeFile(path, `${JSON.stringify(results, undefined, 2)}\n`)
  options.progress(`wrote ${path}`)
  return results
}

async function load(path: string): Promise<Results> {
  const results = await readFile(path, 'utf8')
    .then(JSON.parse)
    .catch((error: Error) => program.error(`Cannot read results from ${path}: ${error.message}`))
  if (results?.version === RESULTS_VERSION) return results
  return program.error(`${path} holds no results of version ${RESULTS_VERSION}. Run the benchmark again.`)
}

function isWhole(results: Results): results is Required<Results> {
  const { cases, log, coding, simulated } = results
  return cases.length === CASES.length && [log, coding, simulated].every(Boolean)
}

const results = flags.from === undefined ? await measure() : await load(flags.from)
const page = await readFile(PAGE, 'utf8')
const parts = tables(results, readPeers(page))
console.log(Object.values(parts).join('\n\n'))
// The profiler slows its member down.
if (isWhole(results) && !flags.profile) {
  await writeFile(PAGE, fillPage(page, { ...parts, cases: `${CPU_PLOT}\n\n${parts.cases}` }))
  await mkdir(new URL('images/', DOCS), { recursive: true })
  for (const [name, svg] of Object.entries(plots(results)))
    await writeFile(new URL(`images/${name}.svg`, DOCS), svg)
  console.error('Rewrote docs/performance.md and its plots')
}
