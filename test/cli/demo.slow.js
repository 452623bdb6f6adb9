import { test } from 'vitest'
import { expectDecision } from './demo.js'

test.each([
  ['recursive', 1, 0, 'a b'],
  ['recursive', 2, 0, 'a b'],
  ['recursive', 4, 0, 'megabyte'],
  ['recursive', 5, 1, 'a b'],
  ['recursive', 10, 3, 'a b'],
  ['recursive', 16, 5, 'a b'],
  ['hash', 7, 2, 'a b'],
  ['hash', 4, 0, 'a'],
  ['relaxed', 6, 0, 'a'],
])('%s with %i members, %i crashed, decides one of: %s', expectDecision)
