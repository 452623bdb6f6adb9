/** Counts from the simulator, which runs the real state machines and wire encoding. No time is measured. */
import { committeeGroup, PROTOCOLS, type Protocol } from '../protocols/core/group.ts'
import { type SimulateOptions, type SimulateResult, simulate } from '../src/simulator/index.ts'
import { importFrom } from './build.ts'
import type { Options } from './compare.ts'
import { regionalLatency } from './regions.ts'

export interface Sweep {
  readonly nodes: readonly number[]
  /** Each n is run at both sizes. Their difference gives the bytes that grow with |w|. */
  readonly sizePair: readonly [number, number]
  /** The run of `hash` that is compared with the baseline's. */
  readonly quietHash: { readonly nodes: number; readonly size: number }
  readonly regionalNodes: readonly number[]
  /** Seeds for whatever depends on the coin or on which members are silent. */
  readonly runs: number
}

export const SWEEP: Sweep = {
  nodes: [6, 16, 31, 61],
  sizePair: [16, 2048],
  quietHash: { nodes: 16, size: 2 ** 20 },
  regionalNodes: [13, 26, 39],
  runs: 5,
}

type Counts = Omit<SimulateResult, 'violations'>

export interface Simulated {
  readonly sweep: Sweep
  readonly byNodes: { protocol: Protocol; n: number; quiet: Counts; bytesPerByte: number; faulty?: Counts }[]
  readonly quietHash: { present: Counts; baseline: Counts }
  readonly regional: { protocol: Protocol; n: number; quietMs: number; faultyMs: number }[]
}

/** Above this, runs with silent members take too long to repeat. */
const MOST_NODES_WITH_FAULTS = 31

async function count(options: SimulateOptions, run = simulate): Promise<Counts> {
  const { violations, ...counts } = await run({ schedule: 'lockstep', ...options })
  if (violations.length > 0) throw new Error(`${violations[0].detail}. To replay: ${violations[0].replay}`)
  return counts
}

export async function measureSimulated({ baseline, progress }: Options, sweep = SWEEP): Promise<Simulated> {
  const earlier = await importFrom(await baseline(), 'dist/src/simulator/index.js')
  const quietHash = {
    present: await count(sweep.quietHash),
    baseline: await count(sweep.quietHash, earlier.simulate),
  }
  const result: Simulated = { sweep, quietHash, byNodes: [], regional: [] }
  const [small, large] = sweep.sizePair
  for (const protocol of PROTOCOLS) {
    const silent = (nodes: number) => ({ faulty: committeeGroup(protocol, nodes).t, runs: sweep.runs })
    for (const n of sweep.nodes) {
      const base = { protocol, nodes: n, size: small }
      const quiet = await count(base)
      const bytesPerByte = ((await count({ ...base, size: large })).bytes - quiet.bytes) / (large - small)
      const faulty = n <= MOST_NODES_WITH_FAULTS ? await count({ ...base, ...silent(n) }) : undefined
      result.byNodes.push({ protocol, n, quiet, bytesPerByte, faulty })
    }
    for (const n of sweep.regionalNodes) {
      const base = { protocol, nodes: n, latency: regionalLatency, runs: sweep.runs }
      const [quiet, faulty] = [await count(base), await count({ ...base, ...silent(n) })]
      result.regional.push({ protocol, n, quietMs: quiet.delays, faultyMs: faulty.delays })
    }
    progress(`simulated ${protocol}`)
  }
  return result
}
