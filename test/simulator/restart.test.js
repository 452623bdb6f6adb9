import { afterEach, describe, expect, it, vi } from 'vitest'
import { Instance } from '../../protocols/instance.ts'
import { marksOf, runsOf, soundRuns } from './runs.js'

afterEach(() => vi.restoreAllMocks())

describe('a member that restarts at every write and every send of a run', () => {
  const settings = [
    ['hash', 4],
    ['recursive', 4],
    ['relaxed', 6],
  ].flatMap(([protocol, nodes]) => [
    // With t silent members, nothing can be decided without the one that restarts.
    { protocol, nodes, adversary: 'silent', halting: false },
    { protocol, nodes, adversary: 'twins', halting: true },
  ])

  it.each(settings)('repeats what it said, and $protocol ends against $adversary', async (options) => {
    let restartAt = 1
    for (; ; restartAt++) {
      const [run] = await soundRuns({ ...options, restartAt })
      if (marksOf(run, 'restarted').length === 0) break
    }
    expect(restartAt).toBeGreaterThan(40)
  })
})

describe('the check on a restart', () => {
  it('notices a journal that leaves out the proposal', async () => {
    const { step } = Instance.prototype
    vi.spyOn(Instance.prototype, 'step').mockImplementation(function (events) {
      const result = step.call(this, events)
      return events.some(({ type }) => type === 'proposal') ? { ...result, record: [] } : result
    })
    const [{ violation }] = await runsOf({ schedule: 'lockstep', restartAt: 3 })
    expect(violation.kind).toBe('contradiction')
  })
})
