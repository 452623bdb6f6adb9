import { test } from 'vitest'
import { report } from './members.js'
import { rejoin } from './rejoin.js'

const ENTRIES = Number(process.env.ENTRIES ?? 1_000_000)

test(`a member with an empty store joins a committee that has pruned ${ENTRIES} entries`, async () => {
  const { seconds, cpuSeconds } = await rejoin(ENTRIES)
  report(
    `It had the state after ${seconds.toFixed(1)} s, and ${cpuSeconds.toFixed(1)} s of CPU in all members.`,
  )
})
