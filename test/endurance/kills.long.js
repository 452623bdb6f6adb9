// `SEED=n npm run test:kills` repeats a run's victims and moments, though not the machine's timing.
import { randomInt } from 'node:crypto'
import { expect, test } from 'vitest'
import { killCampaign } from './kills.js'
import { COMMITTEES, report } from './members.js'

const seed = Number(process.env.SEED ?? randomInt(2 ** 31))

test.each(COMMITTEES)(
  `%s loses and changes nothing in 200 instances, with seed ${seed}`,
  async (protocol, n) => {
    const round = (t) => [[1], [t + 1], [n], [1, t + 1, n]]
    const stages = (t) => [...round(t), ...round(t)]
    const { kills, interrupted, messages, resent } = await killCampaign(protocol, n, {
      seed,
      instances: 200,
      stages,
    })
    report(
      `${protocol}: ${kills} kills cut off ${interrupted} calls; ${messages} messages, ${resent} resent unchanged`,
    )
    expect(interrupted).toBeGreaterThan(0)
    expect(resent).toBeGreaterThan(0)
  },
)
