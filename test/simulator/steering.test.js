import { afterEach, describe, expect, it, vi } from 'vitest'
import { Abba } from '../../protocols/abba/abba.ts'
import { STALL_ROUND } from '../../src/simulator/referee.ts'
import { runsOf, soundRuns } from './runs.js'

afterEach(() => vi.restoreAllMocks())

/** Binary agreement as first published: the coin is asked for straight after the AUX. */
function takeOutConf() {
  vi.spyOn(Abba.prototype, 'confirmedBits').mockImplementation(function (round) {
    return round.aux.unionWithin(round.bin, this.scope.n - this.scope.t)
  })
}

describe('the coin-steering schedule', () => {
  it.each([
    { protocol: 'recursive', nodes: 4, coin: 'real', runs: 2 },
    { protocol: 'recursive', nodes: 4, coin: 'fast', runs: 5 },
    { protocol: 'hash', nodes: 7, coin: 'fast', runs: 8 },
  ])('stalls $protocol at n = $nodes on the $coin coin without CONF, and not with it', async (setting) => {
    const options = { ...setting, adversary: 'twins', schedule: 'steer' }
    await soundRuns(options)

    takeOutConf()
    const stalled = (await runsOf(options)).filter(({ violation }) => violation !== undefined)
    expect(stalled.length).toBeGreaterThan(0)
    for (const { violation, referee } of stalled) {
      expect(violation.detail).toContain(`undecided after ${STALL_ROUND} rounds`)
      expect(referee.coins.size).toBeGreaterThanOrEqual(STALL_ROUND - 2)
      expect(referee.decision).toBeUndefined()
    }
  })

  it('is what stalls it: without CONF, a merely random schedule decides', async () => {
    takeOutConf()
    await soundRuns({ protocol: 'recursive', adversary: 'twins', runs: 5 })
  })
})
