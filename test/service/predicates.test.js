import { afterEach, describe, expect, it, vi } from 'vitest'
import { PROTOCOLS } from '../../protocols/core/group.ts'
import { WatchedPredicate } from '../../src/service/predicate.ts'
import { bytes, eventually, TestCommittee } from '../support/committee.js'

describe.each(PROTOCOLS)('%s', (protocol) => {
  it('decides alike after an outage of every predicate, which each member shows', async () => {
    const n = protocol === 'relaxed' ? 6 : 4
    let down = true
    // Each member's first call is for its own proposal, and the database fails just after that.
    const service = () => {
      let calls = 0
      return {
        predicate: async () => {
          if (calls++ > 0 && down) throw new Error('the database is down')
          return true
        },
      }
    }
    const committee = await TestCommittee.start(n, { protocol, service })
    const decisions = committee.agree('x')
    const shown = { kind: 'predicate', message: expect.stringMatching(/"x".*the database is down/) }
    await eventually(() => {
      for (const member of committee.services) {
        const { problems, instances } = member.status()
        expect(problems).toMatchObject([shown])
        if (protocol !== 'recursive') expect(instances[0].waitingFor).toMatch(/every leader failed/)
      }
    })
    down = false
    expect(new Set(await decisions).size).toBe(1)
    expect(committee.faults).toEqual([])
  })
})

describe('a watched predicate', () => {
  afterEach(() => vi.useRealTimers())
  const value = bytes('value')

  it('gives the cause when it throws on a proposal, and shows the error for a while', async () => {
    vi.useFakeTimers()
    const cause = new Error('no route to host')
    const watched = new WatchedPredicate(
      () => Promise.reject(cause),
      () => {},
    )
    await expect(watched.demand('x', value)).rejects.toMatchObject({
      name: 'InvalidValueError',
      message: expect.stringContaining('no route to host'),
      cause,
    })
    expect(watched.problems()).toMatchObject([{ blocking: false }])
    vi.advanceTimersByTime(30_000)
    expect(watched.problems()).toEqual([])
  })

  it('names a call without an answer, which blocks until any call is answered', async () => {
    vi.useFakeTimers()
    const watched = new WatchedPredicate(
      (_, id) => id === 'easy' || new Promise(() => {}),
      () => {},
    )
    void watched.judge('hard', value)
    const after = (ms) => vi.advanceTimersByTime(ms) && watched.problems()
    expect(after(4000)).toEqual([])
    expect(after(1000)).toMatchObject([
      { message: expect.stringMatching(/not answered.*"hard"/), blocking: false },
    ])
    expect(after(20_000)).toMatchObject([{ blocking: true }])
    expect(watched.judge('easy', value)).toBe(true)
    expect(after(60_000)).toMatchObject([{ blocking: false }])
    expect(after(600_000)).toEqual([])
  })
})
