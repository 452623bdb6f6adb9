/** All that a run has measured, as it stands in the JSON file. A filtered run leaves parts out. */
import { availableParallelism, cpus, loadavg, totalmem, type } from 'node:os'
import { ROWS } from './cases.ts'
import type { CodingReport } from './coding.ts'
import type { Measurement } from './compare.ts'
import { etcdVersion } from './etcd.ts'
import type { Simulated } from './simulated.ts'

export const RESULTS_VERSION = 2

export interface Results {
  readonly version: number
  readonly date: string
  readonly machine: string
  /** Of the minute before the run, to show whether the machine was idle. */
  readonly loadAverage: number
  /** The version of the `etcd` on the PATH. */
  readonly etcd?: string
  /** Whether some figure was taken in a way that the page does not describe. */
  trial: boolean
  measurements: Measurement[]
  coding?: CodingReport
  simulated?: Simulated
}

export function emptyResults(): Results {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`
  return {
    version: RESULTS_VERSION,
    date: new Date().toISOString().slice(0, 10),
    machine: `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${memory}, ${type()}, Node ${process.versions.node}`,
    loadAverage: loadavg()[0],
    etcd: etcdVersion(),
    trial: false,
    measurements: [],
  }
}

export function missingParts(results: Results): string[] {
  const rows = ROWS.filter((name) => !results.measurements.some(({ row }) => row === name))
  return [...rows, ...(['coding', 'simulated'] as const).filter((part) => results[part] === undefined)]
}

export function find({ measurements }: Results, row: string, side: string): Measurement | undefined {
  return measurements.find((one) => one.row === row && one.side === side)
}
