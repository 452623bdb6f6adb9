/** Runs a comparison: its sides take turns at each load, and each side's turns are summed up. */
import { type Comparison, type Load, type Setting, scaled } from './cases.ts'
import { Etcd } from './etcd.ts'
import { saveProfile } from './profile.ts'
import { Testbed } from './testbed.ts'
import type { Contender, Turn, Usage } from './turn.ts'

const TIMED_TURNS = 3

export interface Options {
  /** The folder of the baseline's build. */
  baseline(): Promise<string>
  /** Multiplies the work of every turn. */
  readonly scale: number
  /** A folder for a CPU profile of one member in each measurement. */
  readonly profile?: string
  progress(line: string): void
}

/** One side at one load. CPU and bytes are per decision or entry, and summed over the members. */
export interface Measurement {
  /** Such as `n16/250KB`. */
  readonly row: string
  readonly side: string
  readonly setting: Setting
  readonly load: Load
  /** How many decisions or entries were timed. */
  readonly count: number
  readonly perSecond: number
  readonly medianMs: number
  readonly p99Ms: number
  /** Unknown for etcd. */
  readonly cost?: Usage
}

export async function compare(
  name: string,
  comparison: Comparison,
  options: Options,
): Promise<Measurement[]> {
  if (!comparison.apart) return compareAtOnce(name, comparison, options)
  const measurements: Measurement[] = []
  for (const [side, setting] of Object.entries(comparison.sides)) {
    measurements.push(...(await compareAtOnce(name, { ...comparison, sides: { [side]: setting } }, options)))
  }
  return measurements
}

async function compareAtOnce(name: string, comparison: Comparison, options: Options): Promise<Measurement[]> {
  const sides: [side: string, contender: Contender][] = []
  try {
    for (const [side, setting] of Object.entries(comparison.sides))
      sides.push([side, await open(setting, options)])
    for (const [, contender] of sides) await contender.run(scaled(comparison.warmUp, options.scale))

    const measurements: Measurement[] = []
    for (const [loadName, whole] of Object.entries(comparison.loads)) {
      const [row, load] = [`${name}/${loadName}`, scaled(whole, options.scale)]
      const turns = await takeTurns(row, sides, load, options)
      for (const [at, [side]] of sides.entries()) {
        const measurement = { row, side, setting: comparison.sides[side], load, ...sumUp(turns[at]) }
        options.progress(summary(measurement))
        measurements.push(measurement)
      }
    }
    return measurements
  } finally {
    for (const [, contender] of sides) await contender.close()
  }
}

async function open(setting: Setting, options: Options): Promise<Contender> {
  if (setting.build === 'etcd') return Etcd.open(setting.n)
  return Testbed.open(setting, setting.build === 'baseline' ? await options.baseline() : undefined)
}

/** Turns are short, since V8 shrinks the heap and drops the code of a process that idles for long. */
async function takeTurns(
  row: string,
  sides: [string, Contender][],
  load: Load,
  options: Options,
): Promise<Turn[][]> {
  const { profile: folder, progress } = options
  for (const [, contender] of sides) await contender.run(load)
  if (folder) for (const [, contender] of sides) await contender.profiler?.start()
  const turns = sides.map((): Turn[] => [])
  for (let turn = 0; turn < TIMED_TURNS; turn++) {
    for (const [at, [, contender]] of sides.entries()) turns[at].push(await contender.run(load))
  }
  for (const [side, { profiler }] of sides) {
    if (folder && profiler) progress(await saveProfile(await profiler.stop(), folder, `${row}/${side}`))
  }
  return turns
}

function sumUp(turns: Turn[]): Omit<Measurement, 'row' | 'side' | 'setting' | 'load'> {
  const total = (of: (turn: Turn) => number): number => turns.reduce((sum, turn) => sum + of(turn), 0)
  const count = total((turn) => turn.count)
  const each = (field: keyof Usage): number => total(({ usage }) => usage?.[field] ?? 0) / count
  const sorted = Float64Array.from(turns.flatMap(({ latenciesMs }) => latenciesMs)).sort()
  const percentile = (part: number): number => sorted[Math.ceil(part * sorted.length) - 1]
  const peakMemory = Math.max(...turns.map(({ usage }) => usage?.peakMemory ?? 0))
  return {
    count,
    perSecond: count / total(({ seconds }) => seconds),
    medianMs: percentile(0.5),
    p99Ms: percentile(0.99),
    cost: turns[0].usage && { cpuSeconds: each('cpuSeconds'), bytes: each('bytes'), peakMemory },
  }
}

function summary({ row, side, count, perSecond, medianMs, cost }: Measurement): string {
  const round = (value: number): number => Number(value.toPrecision(3))
  const spent = cost
    ? `, ${round(1000 * cost.cpuSeconds)} CPU ms and ${round(cost.bytes / 1000)} KB each`
    : ''
  return `${row} ${side}: ${count} at ${round(perSecond)} a second, median ${round(medianMs)} ms${spent}`
}
