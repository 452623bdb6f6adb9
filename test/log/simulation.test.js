import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { BREAKS } from '../../scripts/breaks-log.js'
import { range } from '../../src/simulator/collections.ts'
import { runLog } from '../../src/simulator/log/index.ts'

test('the log keeps its promises against traitors and crashes, in runs that reach its rare rules', () => {
  const runs = range(300).map((seed) => ({ seed, ...runLog(seed) }))
  expect(runs.filter(({ violation }) => violation !== undefined)).toEqual([])
  expect(runs.flatMap(({ reached }) => reached)).toEqual(
    expect.arrayContaining([
      'certified a fork',
      'flooded a lane',
      'found a height crowded',
      'had an entry refused by others',
      'fetched a range',
      'refused a false cut',
      'restarted a member',
      'lost a store',
      'with the real agreement',
      'pruned',
      'showed a false point',
      'jumped to a point',
      'copied ahead',
      'refused a false page',
      'offered a false snapshot',
      "restored a peer's snapshot",
      'crashed while pruning or copying',
    ]),
  )
})

test('a seed fixes a run', () => {
  for (const seed of range(10)) expect(runLog(seed)).toEqual(runLog(seed))
})

test('every planted break fits its file once', () => {
  const misfits = BREAKS.filter(([, file, text]) => readFileSync(file, 'utf8').split(text).length !== 2)
  expect(misfits).toEqual([])
})

test('the referee reads a slot that every member wrote just before it crashed', () => {
  expect(runLog(55280).violation).toBeUndefined()
})

test('retention gives up a round on a snapshot that a peer will not take', () => {
  expect(runLog(8337).violation).toBeUndefined()
})
