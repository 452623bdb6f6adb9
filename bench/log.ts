/** The ordered log's entries per second, at members with stores that each keep many appends waiting. */
import { floorLoad, type Options } from './agreement.ts'
import { PLAIN, type Setting, SMALL } from './cases.ts'
import { profiled } from './profile.ts'
import { Testbed } from './testbed.ts'

const SETTING: Setting = { ...PLAIN, n: 4, store: true }
const WAITING = 2000

export interface LogResult {
  readonly entries: number
  readonly waiting: number
  /** The agreements that ordered them. */
  readonly slots: number
  readonly bytes: number
  readonly peakMemory: number
  readonly service: Rate
  readonly floor: Rate
}

export interface Rate {
  readonly perSecond: number
  /** Per entry, summed over the members. */
  readonly cpuSeconds: number
}

/** `entries` are timed, after as many to warm up. */
export async function measureLog(options: Options, entries = 100_000): Promise<LogResult> {
  const timed = async (testbed: Testbed, work: () => Promise<unknown>) => {
    const before = await testbed.usage()
    const start = performance.now()
    await work()
    const perSecond = (1000 * entries) / (performance.now() - start)
    const after = await testbed.usage()
    const rate = { perSecond, cpuSeconds: (after.cpuSeconds - before.cpuSeconds) / entries }
    const slots = Math.round(after.decisions - before.decisions)
    return { rate, slots, bytes: after.bytes - before.bytes, peakMemory: after.peakMemory }
  }

  const testbeds: Testbed[] = []
  try {
    for (const kind of ['service', 'bare'] as const) testbeds.push(await Testbed.open(SETTING, kind))
    const [members, bare] = testbeds
    await members.all('prepareValues', SMALL)
    const append = (length: number) =>
      members.all('append', { entries: entries / SETTING.n, waiting: WAITING, length })
    await append(entries)
    const { rate, ...run } = await profiled(members, 'log', options, () =>
      timed(members, () => append(2 * entries)),
    )

    const load = { ...(await floorLoad(SETTING, run.bytes / run.slots)), rounds: run.slots }
    await bare.all('exchange', load)
    const floor = (await timed(bare, () => bare.all('exchange', load))).rate
    options.progress(`log: ${Math.round(rate.perSecond)} entries/s; floor ${Math.round(floor.perSecond)}`)
    return { entries, waiting: WAITING, ...run, service: rate, floor }
  } finally {
    for (const testbed of testbeds) await testbed.close()
  }
}
