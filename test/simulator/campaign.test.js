import { describe, expect, it } from 'vitest'
import { PROTOCOLS } from '../../protocols/core/group.ts'
import { COMBINATIONS, campaignRun } from '../../src/simulator/campaign.ts'
import { range } from '../../src/simulator/collections.ts'
import { PLACEMENTS } from '../../src/simulator/settings.ts'
import { winnerOf } from '../../src/simulator/wins.ts'
import { marksOf, soundRuns } from './runs.js'

describe('the campaign', () => {
  it('finds no violation in one run of every protocol, adversary and schedule', async () => {
    const slice = range(COMBINATIONS, 1).map(campaignRun)
    const combinations = slice.map(
      ({ protocol, adversary, schedule }) => `${protocol} ${adversary} ${schedule}`,
    )
    expect(new Set(combinations).size).toBe(COMBINATIONS)
    // Four or five members of `relaxed` have no room for an adversary.
    for (const run of slice) await soundRuns(run.faulty > 0 ? run : { ...run, nodes: 6, faulty: 1 })
  })

  it.each(PROTOCOLS)('takes %s through every size from 4 to 31', (name) => {
    const runs = range(30_000, 1).map(campaignRun)
    const sizes = new Set(runs.filter(({ protocol }) => protocol === name).map(({ nodes }) => nodes))
    expect([...sizes].sort((a, b) => a - b)).toEqual(range(28, 4))
  })
})

describe('recursive', () => {
  const cases = [4, 5, 7, 10, 16].flatMap((nodes) => PLACEMENTS.map((placement) => [nodes, placement]))

  it.each(cases)('holds at n = %i with t faulty members placed %s', async (nodes, placement) => {
    for (const [seed, adversary] of ['silent', 'crash', 'twins'].entries()) {
      const coin = adversary === 'twins' ? 'real' : 'fast'
      const schedule = coin === 'real' && nodes < 16 ? 'steer' : 'random'
      const options = { nodes, placement, adversary, schedule, coin, seed: 10 * nodes + seed }
      const [run] = await soundRuns({ protocol: 'recursive', halting: false, ...options })
      const { faulty, committee } = run.stage
      expect(faulty.size).toBe(committee.t)
      expect(marksOf(run, 'decided')).toHaveLength(nodes - committee.t)
      const halves = new Set(
        [...faulty].map((member) => (member < nodes >> 1 ? 'first-half' : 'second-half')),
      )
      if (placement !== 'anywhere') expect([...halves]).toEqual([placement])
    }
  })
})

describe.each(PROTOCOLS)('%s', (protocol) => {
  it("lets every member's value win some of 200 quiet instances at n = 8", async () => {
    const runs = await soundRuns({ protocol, nodes: 8, schedule: 'lockstep', runs: 200 })
    expect([...new Set(runs.map(winnerOf))].sort()).toEqual(range(8))
  })

  it('decides with one, two or three members, and on the empty value', async () => {
    for (const nodes of [1, 2, 3]) {
      const [run] = await soundRuns({ protocol, nodes, size: 0 })
      expect(run.referee.decision).toHaveLength(0)
      expect(marksOf(run, 'halted')).toHaveLength(nodes)
    }
  })

  it('decides when all members propose the same bytes and t are silent', async () => {
    for (const run of await soundRuns({
      protocol,
      nodes: 7,
      sameValue: true,
      adversary: 'silent',
      runs: 3,
    })) {
      expect([...run.referee.decision]).toEqual([...run.stage.proposals[0]])
    }
  })
})
