import { describe, expect, it } from 'vitest'
import { simulate } from '../../src/simulator/index.ts'

async function lockstep(options) {
  const result = await simulate({ schedule: 'lockstep', ...options })
  expect(result.violations).toEqual([])
  return result
}

describe('a lock-step run without faults', () => {
  it.each([6, 16, 61])(
    'takes 9 delays in hash and 10 in relaxed, with one coin, at n = %i',
    async (nodes) => {
      expect(await lockstep({ protocol: 'hash', nodes })).toMatchObject({ delays: 9, coins: 1 })
      expect(await lockstep({ protocol: 'relaxed', nodes })).toMatchObject({ delays: 10, coins: 1 })
    },
  )

  it.each([
    [4, 1],
    [8, 2],
    [16, 3],
  ])('takes at most 1 + 8 delays a level in recursive, and no coin, at n = %i', async (nodes, levels) => {
    const { delays, coins } = await lockstep({ protocol: 'recursive', nodes })
    expect(delays).toBeLessThanOrEqual(1 + 8 * levels)
    expect(coins).toBe(0)
  })

  it('sends at most 4·n·|w| bytes in hash, at n = 16 with 1 MiB values', async () => {
    const [nodes, size] = [16, 2 ** 20]
    const { bytes } = await lockstep({ nodes, size })
    expect(bytes).toBeLessThanOrEqual(4 * nodes * size)
    // Each member disperses 15 symbols and echoes its own to 5 members, and six symbols make a value.
    expect(bytes).toBeGreaterThan((20 / 6) * nodes * size)
  })
})

describe('simulate', () => {
  it('gives the same result for the same seed, and means over consecutive seeds', async () => {
    const options = { nodes: 7, adversary: 'twins' }
    const [first, second] = [await simulate({ ...options, seed: 5 }), await simulate({ ...options, seed: 6 })]
    expect(await simulate({ ...options, seed: 5 })).toEqual(first)
    expect(second).not.toEqual(first)
    const both = await simulate({ ...options, seed: 5, runs: 2 })
    expect(both).toMatchObject({ runs: 2, bytes: (first.bytes + second.bytes) / 2 })
  })

  it('takes the latency of each link from its caller', async () => {
    expect(await lockstep({ latency: () => 40 })).toMatchObject({ delays: 360 })
    const { delays } = await lockstep({ latency: (from, to) => (from === 3 || to === 3 ? 1000 : 1) })
    // The three near members need only each other, and the far one needs only to hear them.
    expect(delays).toBeGreaterThan(1000)
    expect(delays).toBeLessThan(1100)
  })

  it.each([
    [{ nodes: 0 }, /nodes must be a whole number from 1 to 255/],
    [{ nodes: 6, faulty: 2 }, /tolerates 1 faulty, not 2.*at least 7 nodes/],
    [{ adversary: 'kind' }, /adversary must be one of silent, /],
    [{ runs: 1.5 }, /runs must be a whole number/],
    [{ latency: () => 1, schedule: 'random' }, /lockstep schedule only/],
    [{ latency: () => Number.NaN }, /latency must return a number/],
  ])('refuses %o', async (options, message) => {
    await expect(simulate(options)).rejects.toThrow(message)
  })
})
