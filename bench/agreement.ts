/** Decisions on real links, one at a time, each case in turns with its floor so that noise hits both alike. */
import { committeeGroup } from '../protocols/core/group.ts'
import { simulate } from '../src/simulator/index.ts'
import { type Case, caseName, type Series, type Setting } from './cases.ts'
import type { Load } from './floor.ts'
import { profiled } from './profile.ts'
import { Testbed } from './testbed.ts'

const TURNS = 3

/** Per decision. CPU and bytes are summed over the members, and latency has a sample from each. */
export interface Cost {
  readonly samples: number
  readonly medianMs: number
  readonly p99Ms: number
  readonly cpuSeconds: number
  readonly bytes: number
  readonly messages: number
}

export interface CaseResult extends Case {
  readonly service: Cost
  readonly floor: Cost
  readonly steps: number
  /** Resident bytes of the largest member: the peak once all were connected, and that after the case. */
  readonly idleMemory: number
  readonly peakMemory: number
}

export interface Options {
  /** A folder for a CPU profile of one member in each case. */
  readonly profile?: string
  progress(line: string): void
}

/** Sums up the turns of one side. `once` gives each member's milliseconds. */
class Meter {
  private readonly samples: number[] = []
  private readonly totals = { cpuSeconds: 0, bytes: 0, messages: 0 }

  constructor(
    private readonly testbed: Testbed,
    private readonly once: () => Promise<number[]>,
  ) {}

  /** Gives the bytes that each time took in this turn. */
  async run(times: number): Promise<number> {
    const before = await this.testbed.usage()
    for (let done = 0; done < times; done++) this.samples.push(...(await this.once()))
    const after = await this.testbed.usage()
    for (const field of ['cpuSeconds', 'bytes', 'messages'] as const) {
      this.totals[field] += after[field] - before[field]
    }
    return (after.bytes - before.bytes) / times
  }

  get cost(): Cost {
    const sorted = this.samples.toSorted((a, b) => a - b)
    const percentile = (part: number): number => sorted[Math.ceil(part * sorted.length) - 1]
    const times = sorted.length / this.testbed.size
    return {
      samples: sorted.length,
      medianMs: percentile(0.5),
      p99Ms: percentile(0.99),
      cpuSeconds: this.totals.cpuSeconds / times,
      bytes: this.totals.bytes / times,
      messages: this.totals.messages / times,
    }
  }
}

/** The floor's load for `bytes` in all. Its steps are the protocol's message delays in a run without faults. */
export async function floorLoad({ protocol, n, crashed }: Setting, bytes: number): Promise<Load> {
  const { delays } = await simulate({ protocol, nodes: n, schedule: 'lockstep' })
  const links = (n - crashed) * (n - crashed - 1)
  const quorum = n - committeeGroup(protocol, n).t
  return { bytes: Math.max(Math.floor(bytes / links), delays), steps: delays, quorum, rounds: 1 }
}

export async function measureAgreement(matrix: readonly Series[], options: Options): Promise<CaseResult[]> {
  const results: CaseResult[] = []
  // Series with the same links share their floor's processes.
  const links = ([{ n, crashed, roundTripMs }]: Series): string => `${n - crashed} ${roundTripMs}`
  for (const shared of new Set(matrix.map(links))) {
    const group = matrix.filter((series) => links(series) === shared)
    const bare = await Testbed.open(group[0][0], 'bare')
    try {
      for (const series of group) results.push(...(await measureSeries(series, bare, options)))
    } finally {
      await bare.close()
    }
  }
  const names = matrix.flat().map(caseName)
  return results.sort((a, b) => names.indexOf(caseName(a)) - names.indexOf(caseName(b)))
}

async function measureSeries(series: Series, bare: Testbed, options: Options): Promise<CaseResult[]> {
  const members = await Testbed.open(series[0], 'service')
  try {
    const idleMemory = (await members.usage()).peakMemory
    const results: CaseResult[] = []
    for (const one of series) {
      const costs = await measureCase(one, members, bare, options)
      const { peakMemory, bytes } = await members.usage()
      // A frame counts when it is queued, so one on a connection that gave way to another counts twice.
      if (one.roundTripMs > 0 && members.proxiedBytes < bytes / 2)
        throw new Error('A link went around its proxy')
      results.push({ ...one, ...costs, idleMemory, peakMemory })
      options.progress(`${caseName(one)}: ${summary(costs.service)}; floor ${summary(costs.floor)}`)
    }
    return results
  } finally {
    await members.close()
  }
}

async function measureCase(
  one: Case,
  members: Testbed,
  bare: Testbed,
  options: Options,
): Promise<Pick<CaseResult, 'service' | 'floor' | 'steps'>> {
  const decide = async (): Promise<number[]> => {
    const answers = await members.all('decide')
    if (answers.some(({ label }) => label !== answers[0].label)) throw new Error('The members disagree')
    return answers.map(({ ms }) => ms)
  }
  await members.all('prepareValues', one.size)
  let load = await floorLoad(one, 0)
  const inTurns = async (decisions: number): Promise<Pick<CaseResult, 'service' | 'floor' | 'steps'>> => {
    const [service, floor] = [new Meter(members, decide), new Meter(bare, () => bare.all('exchange', load))]
    const turn = Math.ceil(one.decisions / TURNS)
    for (let left = decisions; left > 0; left -= turn) {
      const times = Math.min(left, turn)
      load = await floorLoad(one, await service.run(times))
      await floor.run(times)
    }
    return { service: service.cost, floor: floor.cost, steps: load.steps }
  }
  // The warm-up takes turns too: V8 shrinks the heap and drops the code of a process that idles for long.
  await inTurns(one.warmUp)
  return profiled(members, caseName(one), options, () => inTurns(one.decisions))
}

function summary({ medianMs, cpuSeconds, bytes, messages }: Cost): string {
  const frames = messages > 0 ? ` in ${Math.round(messages)} frames` : ''
  return `${medianMs.toFixed(1)} ms, ${cpuSeconds.toPrecision(3)} CPU s, ${(bytes / 1e6).toPrecision(3)} MB${frames}`
}
