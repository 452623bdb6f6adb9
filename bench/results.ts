/** All that a run has measured, as it stands in the JSON file. A filtered run leaves parts out. */
import { availableParallelism, cpus, totalmem, type } from 'node:os'
import type { CaseResult } from './agreement.ts'
import type { CodingReport } from './coding.ts'
import type { LogResult } from './log.ts'
import type { Simulated } from './simulated.ts'

export const RESULTS_VERSION = 1

export interface Results {
  readonly version: number
  readonly date: string
  readonly machine: string
  /** Of the minute before the run, to show whether the machine was idle. */
  readonly loadAverage: number
  readonly cases: CaseResult[]
  readonly log?: LogResult
  readonly coding?: CodingReport
  readonly simulated?: Simulated
}

export function describeMachine(): string {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`
  return `${availableParallelism()} cores of ${cpus()[0].model.trim()}, ${memory}, ${type()}, Node ${process.versions.node}`
}
