/** What a comparison needs of each side, and what one turn tells it. */
import type { Profiler } from 'node:inspector'
import type { Load } from './cases.ts'

export interface Usage {
  readonly cpuSeconds: number
  /** Written to sockets, so with those that yamux and Noise add. */
  readonly bytes: number
  /** Resident bytes of the largest member, at their highest so far. */
  readonly peakMemory: number
}

export interface Turn {
  /** Decisions or entries. */
  readonly count: number
  /** From the first call until every member has the last decision or entry. */
  readonly seconds: number
  /** Of each call. */
  readonly latenciesMs: number[]
  /** Until all members have fallen quiet. */
  readonly usage?: Usage
}

export interface Contender {
  run(load: Load): Promise<Turn>
  readonly profiler?: { start(): Promise<void>; stop(): Promise<Profiler.Profile> }
  close(): Promise<void>
}

/** Runs `callers` loops side by side, each awaiting `call` while `more` holds. Gives each call's milliseconds. */
export async function callInLoops(
  callers: number,
  more: (started: number) => boolean,
  call: () => Promise<unknown>,
): Promise<number[]> {
  const latenciesMs: number[] = []
  let started = 0
  const loop = async (): Promise<void> => {
    while (more(started)) {
      started++
      const start = performance.now()
      await call()
      latenciesMs.push(performance.now() - start)
    }
  }
  await Promise.all(Array.from({ length: callers }, loop))
  return latenciesMs
}

/** Lets every caller make one call, and more until the time is up. */
export function during(seconds: number, callers: number): (started: number) => boolean {
  const end = performance.now() + 1000 * seconds
  return (started) => started < callers || performance.now() < end
}
