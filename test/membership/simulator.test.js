import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { BREAKS } from '../../scripts/breaks-membership.js'
import { range } from '../../src/simulator/collections.ts'
import { runMembership } from '../../src/simulator/membership/index.ts'

test('changes of members keep their promises against traitors and crashes, in runs that reach their rare rules', () => {
  const runs = range(100).map((seed) => ({ seed, ...runMembership(seed) }))
  expect(runs.filter(({ violation }) => violation !== undefined)).toEqual([])
  expect(runs.flatMap(({ reached }) => reached)).toEqual(
    expect.arrayContaining([
      'had a faulty leaver',
      'had a faulty newcomer',
      'was given a false list',
      'changed twice or more',
      'took a closing back',
      'carried a proposal over',
      'missed the end of an epoch',
      'crashed a member at a write',
      'named a cheating dealer',
      'shrank to one member',
      expect.stringContaining('with the real agreement'),
    ]),
  )
})

test('a seed fixes a run', () => {
  for (const seed of range(3)) expect(runMembership(seed)).toEqual(runMembership(seed))
})

test('every planted break fits its file once', () => {
  const misfits = BREAKS.filter(([, file, text]) => readFileSync(file, 'utf8').split(text).length !== 2)
  expect(misfits).toEqual([])
})
