// Attacks every set of rules in seeded simulations. Exits with 1 if any run breaks a promise.
import { availableParallelism } from 'node:os'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { Command, Option } from 'commander'
import { wholeNumber } from '../dist/src/cli/options.js'
import { MAX_SEED } from '../dist/src/simulator/settings.js'
import { SUITES } from './suites.js'

const SHOWN_VIOLATIONS = 20

/** The workers take runs from one counter, since a few runs cost a thousand times the others. */
async function work({ suite, runs, seed, attacked, counter }) {
  const play = await SUITES[suite].load()
  for (let index = Atomics.add(counter, 0, 1); index < runs; index = Atomics.add(counter, 0, 1)) {
    const result = await play(seed + index, attacked)
    if (result === undefined) continue
    const replay = `npm run campaign -- --only ${suite} --runs 1 --seed ${seed + index}`
    parentPort.postMessage({
      reached: result.reached,
      violation: result.violation && { replay, ...result.violation },
    })
  }
}

async function attack(suite, { runs, jobs, seed, attacked, bail }) {
  const counter = new Int32Array(new SharedArrayBuffer(4))
  const counts = new Map()
  const start = performance.now()
  const seconds = () => Math.round((performance.now() - start) / 1000)
  let done = 0
  let failed = 0

  function take({ violation, reached }) {
    for (const what of reached) counts.set(what, (counts.get(what) ?? 0) + 1)
    if (++done % 5000 === 0)
      console.error(`${suite}: ${done} of ${runs} runs, ${failed} violations, ${seconds()} s`)
    if (violation === undefined) return
    if (++failed <= SHOWN_VIOLATIONS)
      console.log(`${violation.kind}: ${violation.detail}\n  ${violation.replay}`)
    if (bail) Atomics.store(counter, 0, runs)
  }

  const workers = Array.from({ length: jobs }, () => {
    // Runs make much short-lived garbage, which a larger nursery collects for less.
    const resourceLimits = { maxYoungGenerationSizeMb: 192 }
    const worker = new Worker(new URL(import.meta.url), {
      workerData: { suite, runs, seed, attacked, counter },
      resourceLimits,
    })
    return new Promise((resolve, reject) =>
      worker.on('message', take).on('error', reject).on('exit', resolve),
    )
  })
  await Promise.all(workers)

  console.log(`${done} runs of the ${suite} in ${seconds()} s, of which`)
  for (const [what, count] of [...counts].sort(([, a], [, b]) => b - a)) {
    console.log(`${String(count).padStart(8)} ${what}`)
  }
  console.log(`${suite}: ${done - failed} passed, ${failed} failed`)
  if (failed > 0) process.exitCode = 1
}

async function lead() {
  const options = new Command('npm run campaign --')
    .addOption(new Option('--only <rules...>', 'which rules to attack').choices(Object.keys(SUITES)))
    .option('--runs <n>', 'how many runs of each', wholeNumber(1, 2 ** 30), 100_000)
    .option('--jobs <n>', 'how many threads', wholeNumber(1, 256), availableParallelism())
    .option('--seed <n>', "the first run's seed", wholeNumber(0, MAX_SEED - 2 ** 30), 1)
    .option('--attacked', 'skip the agreements in which the committee is too small for a faulty member')
    .option('--bail', 'stop at the first violation')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
    .parse()
    .opts()
  for (const suite of options.only ?? Object.keys(SUITES)) await attack(suite, options)
}

await (isMainThread ? lead() : work(workerData))
