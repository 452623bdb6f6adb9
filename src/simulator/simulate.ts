import { loadRistretto } from '../../protocols/coin/ristretto.ts'
import { type Run, runOnce, type Violation } from './run.ts'
import { resolveSettings, type Settings, type SimulateOptions } from './settings.ts'
import { countWin, type Wins } from './wins.ts'

/** What `simulate` gives. The last four are means over the runs. */
export interface SimulateResult {
  runs: number
  /** At most one for each run. Empty unless there is a bug. */
  violations: Violation[]
  /** Whose value was decided, in how many runs. */
  wins: Wins
  /** Frames that honest members sent, counted once for each receiver. */
  messages: number
  /** The size of those frames with their length prefixes, before multiplexing and encryption. */
  bytes: number
  /** Simulated time up to the last honest decision. An ordinary message takes about 1. */
  delays: number
  /** Coins that honest members asked for. */
  coins: number
}

/**
 * Runs the protocol's real state machines on a simulated network, against faulty members and a hostile
 * schedule. The same options always give the same result. It keeps the thread busy until it is done.
 *
 * @throws RangeError naming the option that is wrong, such as more faulty members than are tolerated
 */
export async function simulate(options: SimulateOptions = {}): Promise<SimulateResult> {
  return runAll(resolveSettings(options))
}

/** `inspect` sees each run as it ends. */
export async function runAll(settings: Settings, inspect?: (run: Run) => void): Promise<SimulateResult> {
  if (settings.coin === 'real') await loadRistretto()
  const { runs, seed } = settings
  const wins = { honest: 0, faulty: 0, byMember: Array<number>(settings.nodes).fill(0) }
  const result: SimulateResult = { runs, violations: [], wins, messages: 0, bytes: 0, delays: 0, coins: 0 }
  for (let index = 0; index < runs; index++) {
    const run = runOnce({ ...settings, seed: seed + index, runs: 1 })
    if (run.violation !== undefined) result.violations.push(run.violation)
    for (const { messages, bytes } of run.traffic.values()) {
      result.messages += messages
      result.bytes += bytes
    }
    countWin(wins, run)
    result.delays += run.delays
    result.coins += run.referee.coins.size
    inspect?.(run)
  }
  for (const sum of ['messages', 'bytes', 'delays', 'coins'] as const) result[sum] /= runs
  return result
}
