import { expect } from 'vitest'
import { resolveSettings } from '../../src/simulator/settings.ts'
import { runAll } from '../../src/simulator/simulate.ts'

/** Every run of these options, with all that the referee saw. */
export async function runsOf(options) {
  const runs = []
  await runAll(resolveSettings({ size: 24, ...options }), (run) => runs.push(run))
  return runs
}

export function violationsOf(runs) {
  return runs.flatMap(({ violation }) => violation ?? [])
}

/** The same, after checking that none broke a promise. */
export async function soundRuns(options) {
  const runs = await runsOf(options)
  expect(violationsOf(runs)).toEqual([])
  return runs
}

export function marksOf({ referee }, what) {
  return referee.marks.filter((mark) => mark.what === what)
}
