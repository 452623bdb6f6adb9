import { test } from 'vitest'
import { rejoin } from './rejoin.js'

test('a member with an empty store reaches the state of a pruned committee, and takes no false snapshot', async () => {
  await rejoin(20_000)
})
