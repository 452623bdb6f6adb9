// Shows that the campaign can fail: makes each break in a scratch copy, and runs the campaign on it.
// Exits with 1 if a break goes unnoticed.
import { spawnSync } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { availableParallelism, tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { Command, Option } from 'commander'
import { transformSync } from 'esbuild'
import { wholeNumber } from '../dist/src/cli/options.js'
import { SUITES } from './suites.js'

const program = new Command('npm run mutants --')
  .argument('[text...]', 'only the breaks whose names contain one of these')
  .addOption(new Option('--only <rules...>', 'which rules to break').choices(Object.keys(SUITES)))
  .option('--runs <n>', 'runs that a break may survive', wholeNumber(1, 2 ** 30), 5000)
  .option('--jobs <n>', 'how many threads', wholeNumber(1, 256), availableParallelism())
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse()
const { runs, jobs, only = Object.keys(SUITES) } = program.opts()
const breaksOf = async (suite) => (await import(SUITES[suite].breaks)).BREAKS.map((one) => [...one, suite])
const chosen = (await Promise.all(only.map(breaksOf)))
  .flat()
  .filter(([name]) => !program.args.length || program.args.some((text) => name.includes(text)))
if (chosen.length === 0) program.error('error: No break has such a name. See scripts/breaks*.js.')

/** The broken file as JavaScript. */
function mutate([name, file, text, replacement]) {
  const parts = readFileSync(file, 'utf8').split(text)
  if (parts.length !== 2) {
    program.error(`error: "${name}" fits ${file} ${parts.length - 1} times. Update its list in scripts/.`)
  }
  const { code } = transformSync(parts.join(replacement), { loader: 'ts', target: 'es2023' })
  return code.replaceAll('.ts";', '.js";')
}

/** The campaign's first violation and the command that replays it, or undefined if there is none. */
function campaign(folder, suite) {
  // With t = 0 a lowered threshold is 0, which any run would catch.
  const args = [
    'scripts/campaign.js',
    '--only',
    suite,
    '--bail',
    '--attacked',
    '--runs',
    runs,
    '--jobs',
    jobs,
  ]
  const { status, signal, stdout, stderr } = spawnSync(process.execPath, args, {
    cwd: folder,
    encoding: 'utf8',
  })
  if (status === 0) return undefined
  if (signal !== null) process.exit(1)
  const replay = stdout.match(/^ {2}(ocior simulate|npm run campaign) .*/m)
  // A break that merely fails to load would prove nothing.
  if (replay === null) throw new Error(`The campaign did not run:\n${stderr}`)
  return `${stdout.split('\n')[0]}\n  ${replay[0]}`
}

const mutants = chosen.map(mutate)
const scratch = mkdtempSync(join(tmpdir(), 'ocior-mutants-'))
process.on('exit', () => rmSync(scratch, { recursive: true }))
// Without a listener, an interrupt would leave the scratch copy behind.
process.on('SIGINT', () => process.exit(1))

for (const part of ['dist', 'scripts', 'package.json']) cpSync(part, join(scratch, part), { recursive: true })
symlinkSync(resolve('node_modules'), join(scratch, 'node_modules'), 'junction')
for (const suite of new Set(chosen.map((one) => one.at(-1)))) {
  const baseline = campaign(scratch, suite)
  if (baseline !== undefined) throw new Error(`The campaign fails without any break. ${baseline}`)
}

let survivors = 0
for (const [index, [name, file, , , suite]] of chosen.entries()) {
  const built = join(scratch, 'dist', file.replace(/ts$/, 'js'))
  const original = readFileSync(built)
  writeFileSync(built, mutants[index])
  const violation = campaign(scratch, suite)
  writeFileSync(built, original)
  if (violation === undefined) survivors++
  console.log(`${name}\n    ${violation ?? `SURVIVED ${runs} runs`}`)
}
console.log(`mutants: ${chosen.length - survivors} caught, ${survivors} survived`)
process.exitCode = survivors === 0 ? 0 : 1
