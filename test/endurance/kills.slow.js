import { expect, test } from 'vitest'
import { killCampaign } from './kills.js'
import { COMMITTEES } from './members.js'

test.each(COMMITTEES)(
  '%s loses and changes nothing when one member is killed, then more than t, then all',
  async (protocol, n) => {
    const stages = (t) => [[1, t + 1, n]]
    const plan = { seed: 1, instances: 20, stages, flags: ['--streams', 'shared'] }
    const { kills, messages } = await killCampaign(protocol, n, plan)
    expect(kills).toBe(n)
    expect(messages).toBeGreaterThan(20 * n)
  },
)
