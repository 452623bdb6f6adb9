// Runs every protocol against every adversary and schedule. Exits with 1 if any run breaks a promise.
import { availableParallelism } from 'node:os'
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads'
import { Command } from 'commander'
import { loadRistretto } from '../dist/protocols/coin/ristretto.js'
import { wholeNumber } from '../dist/src/cli/options.js'
import { campaignRun } from '../dist/src/simulator/campaign.js'
import { runOnce } from '../dist/src/simulator/run.js'
import { MAX_SEED } from '../dist/src/simulator/settings.js'

const SHOWN_VIOLATIONS = 20

/** The workers take runs from one counter, since a few runs cost a thousand times the others. */
async function work({ runs, seed, attacked, counter }) {
  await loadRistretto()
  for (let index = Atomics.add(counter, 0, 1); index < runs; index = Atomics.add(counter, 0, 1)) {
    const settings = campaignRun(seed + index)
    if (attacked && settings.faulty === 0) continue
    const { violation, referee, traffic } = runOnce(settings)
    const reached = {
      'with the real coin': settings.coin === 'real',
      'with 14 to 31 members': settings.nodes >= 14,
      'without halting or fetch': !settings.halting,
      'with predicates that differ, flip, throw or hang': settings.predicates !== 'steady',
      'began a second pass over the leaders': referee.pass > 0,
      'upgraded the members one by one': settings.upgrade,
      'restarted a member': referee.marks.some(({ what }) => what === 'restarted'),
      'fetched a decision': traffic.has('fetch'),
      'tossed a coin in binary agreement': [...referee.coins].some((coin) => !coin.endsWith(' 0')),
      'reported a faulty member': referee.faults.size > 0,
    }
    parentPort.postMessage({ violation, reached: Object.keys(reached).filter((what) => reached[what]) })
  }
}

async function lead() {
  const { runs, jobs, seed, attacked, bail } = new Command('npm run campaign --')
    .option('--runs <n>', 'how many runs', wholeNumber(1, 2 ** 30), 100_000)
    .option('--jobs <n>', 'how many threads', wholeNumber(1, 256), availableParallelism())
    .option('--seed <n>', "the first run's seed", wholeNumber(0, MAX_SEED - 2 ** 30), 1)
    .option('--attacked', 'skip the runs in which the committee is too small for a faulty member')
    .option('--bail', 'stop at the first violation')
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
    .parse()
    .opts()
  const counter = new Int32Array(new SharedArrayBuffer(4))
  const counts = new Map()
  const start = performance.now()
  const seconds = () => Math.round((performance.now() - start) / 1000)
  let done = 0
  let failed = 0

  function take({ violation, reached }) {
    for (const what of reached) counts.set(what, (counts.get(what) ?? 0) + 1)
    if (++done % 5000 === 0) console.error(`${done} of ${runs} runs, ${failed} violations, ${seconds()} s`)
    if (violation === undefined) return
    if (++failed <= SHOWN_VIOLATIONS)
      console.log(`${violation.kind}: ${violation.detail}\n  ${violation.replay}`)
    if (bail) Atomics.store(counter, 0, runs)
  }

  const workers = Array.from({ length: jobs }, () => {
    // Runs make much short-lived garbage, which a larger nursery collects for less.
    const resourceLimits = { maxYoungGenerationSizeMb: 192 }
    const worker = new Worker(new URL(import.meta.url), {
      workerData: { runs, seed, attacked, counter },
      resourceLimits,
    })
    return new Promise((resolve, reject) =>
      worker.on('message', take).on('error', reject).on('exit', resolve),
    )
  })
  await Promise.all(workers)

  console.log(`${done} runs in ${seconds()} s, of which`)
  for (const [what, count] of [...counts].sort(([, a], [, b]) => b - a)) {
    console.log(`${String(count).padStart(8)} ${what}`)
  }
  console.log(`campaign: ${done - failed} passed, ${failed} failed`)
  process.exitCode = failed === 0 ? 0 : 1
}

await (isMainThread ? lead() : work(workerData))
