import { describe, expect, it } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { ABBBA, Abbba } from '../../protocols/abbba/abbba.ts'
import { Ballot } from '../../protocols/abbba/ballot.ts'
import { biased, machine } from '../support/machines/driver.js'
import { forSeeds, staggered } from '../support/machines/faulty.js'
import { OWN, Solo } from '../support/machines/solo.js'

const abbba = biased(Abbba)
const [n, t] = [8, 2]
const put = (a1, a2) => (one) => Object.assign(one, { input: [a1, a2] })
const start = (a1, a2) => new Solo(abbba, { n }).act(put(a1, a2))
const seeds = { sizes: [4, 5, 7], runs: 12 }

describe('biased agreement', () => {
  it('terminates if t + 1 honest members have a1 = 1 behind any honest a2 = 1', () => {
    forSeeds(abbba, seeds, (network, random) => {
      const ready = network.honest.slice(0, network.t + 1)
      staggered(network, random, (one, member) => put(ready.includes(member), random.bit())(one))
      expect(network.outputs()).not.toContain(undefined)
    })
  })

  it('gives 1 everywhere if t + 1 honest members enter with a2 = 1', () => {
    forSeeds(abbba, seeds, (network, random) => {
      const finished = network.honest.slice(0, network.t + 1)
      staggered(network, random, (one, member) => put(false, finished.includes(member))(one))
      expect(new Set(network.outputs())).toEqual(new Set([true]))
    })
  })

  it('gives 0 everywhere if only faulty members have a 1', () => {
    forSeeds(abbba, seeds, (network, random) => {
      staggered(network, random, (one, member) =>
        put(member in network.faulty, member in network.faulty)(one),
      )
      expect(new Set(network.outputs())).toEqual(new Set([false]))
    })
  })

  it('gives 1 at once on its own a1 or a2', () => {
    expect([start(true, false).machine.output, start(false, true).machine.output]).toEqual([true, true])
  })

  it.each([
    [{ a1: true }, true, t + 1],
    [{ a2: true }, true, t + 1],
    [{ a2: false }, false, n - t - OWN],
  ])('on %j gives %s at %i other members', (message, output, senders) => {
    const solo = start(false, false)
    expect(solo.sendersUntil(() => solo.machine.output === output, ABBBA, message)).toBe(senders)
  })

  it('reads a2 once, still says a late a1, and keeps its first output', () => {
    const solo = start(false, false).hear([1, 2, 3, 4, 5], ABBBA, { a2: false }).act(put(true, true))
    expect(solo.sent.map(({ message }) => message)).toEqual([{ a2: false }, { a1: true }])
    expect(solo.machine.output).toBe(false)
  })

  it('refuses an empty message, a1 = 0, and a second message in either slot', () => {
    const solo = start(false, false).hear(1, ABBBA, { a2: false }).hear(1, ABBBA, { a1: true })
    const refusals = [{}, { a1: false }, { a1: true }, { a2: true }].map((one) => solo.refusal(1, ABBBA, one))
    expect(refusals).toEqual(['malformed', 'malformed', 'repeated', 'repeated'])
  })
})

describe('a ballot', () => {
  const ballot = machine((scope) => new Ballot(scope), {
    advance: (one) => one.advance(one.entered, true, false),
  })

  it('keeps a bit learnt from TERMs to itself until it has entered, and then still takes part', () => {
    const solo = new Solo(ballot, { n }).hear([1, 2, 3], ABBA, { term: true }).hear(1, ABBA, { bval: true })
    expect([solo.machine.output, solo.said('a2'), solo.said('bval')]).toEqual([undefined, [], []])
    solo.act((one) => Object.assign(one, { entered: true }))
    expect(solo.machine.output).toBe(true)
    expect([solo.said('a2').length, solo.said('a1').length, solo.said('bval').length]).toEqual([1, 1, 1])
  })
})
