import { describe, expect, it } from 'vitest'
import { ABBA, Abba, MAX_ROUNDS } from '../../protocols/abba/abba.ts'
import { BOTH, only } from '../../protocols/abba/round.ts'
import { COIN, ROUNDS_AHEAD } from '../../protocols/coin/coin.ts'
import { coinShare, coinValue } from '../support/machines/coins.js'
import { machine } from '../support/machines/driver.js'
import { forSeeds, staggered } from '../support/machines/faulty.js'
import { idWhere, membersOf } from '../support/machines/members.js'
import { OWN, Solo } from '../support/machines/solo.js'

const abba = machine((scope) => new Abba(scope))
const [n, t] = [8, 2]
const start = (input, id) => new Solo(abba, { n, id }).act((one) => one.input(input))

/** The others put both bits in `bin` and split their AUX, so that the member's `vals` is {0, 1}. */
function splitRound(solo, round) {
  for (const bval of [true, false]) solo.hear(solo.others, ABBA, { round, bval })
  return solo.hear(solo.others, ABBA, (from) => ({ round, aux: from % 2 === 0 }))
}

describe('binary agreement', () => {
  it('ends with one bit at all honest members, which one of them put in', () => {
    forSeeds(abba, { sizes: [4, 5, 7], runs: 15 }, (network, random) => {
      const inputs = network.members.map(() => random.bit())
      const outputs = staggered(network, random, (one, member) => one.input(inputs[member])).outputs()
      expect(new Set(outputs).size).toBe(1)
      expect(network.honest.map((member) => inputs[member])).toContain(outputs[0])
    })
  })

  it.each([true, false])('gives %s without a coin if all honest members put that in', (bit) => {
    forSeeds(abba, { sizes: [4, 7], runs: 6 }, (network, random) => {
      staggered(network, random, (one, member) => one.input(member in network.faulty ? !bit : bit))
      expect(new Set(network.outputs())).toEqual(new Set([bit]))
      expect(network.history.filter(({ protocol }) => protocol === COIN)).toEqual([])
    })
  })

  it('relays BVAL at t + 1, also without an input', () => {
    const solo = new Solo(abba, { n })
    expect(solo.sendersUntil(solo.says('bval', true), ABBA, { bval: true })).toBe(t + 1)
  })

  it('relays BVAL in a round that it has left', () => {
    const solo = start(false)
    solo.hear(solo.others, ABBA, { bval: false }).hear(solo.others, ABBA, { aux: false })
    expect(solo.machine.round).toBe(1)
    expect(solo.sendersUntil(solo.says('bval', true), ABBA, { round: 0, bval: true })).toBe(t + 1)
  })

  it('sends AUX at 2t + 1 BVAL, for the first such bit only', () => {
    const solo = start(true)
    expect(solo.sendersUntil(solo.says('aux'), ABBA, { bval: true })).toBe(2 * t + 1 - OWN)
    expect(solo.hear(solo.others, ABBA, { bval: false }).said('aux')).toEqual([{ round: 0, aux: true }])
  })

  it('ends a round at n − t AUX, counting only those whose bit is in bin', () => {
    const solo = start(true).hear([1, 2, 3, 4], ABBA, { bval: true }).hear([6, 7], ABBA, { aux: false })
    expect(solo.sendersUntil(solo.says('term', true), ABBA, { aux: true })).toBe(n - t - OWN)
  })

  it('takes the fixed coins 1 and 0 as its estimates after split rounds 0 and 1', () => {
    const solo = splitRound(start(false), 0)
    expect(solo.said('bval').at(-1)).toEqual({ round: 1, bval: true })
    expect(splitRound(solo, 1).said('bval').at(-1)).toEqual({ round: 2, bval: false })
    expect([...solo.said('conf'), ...solo.said('share'), ...solo.said('term')]).toEqual([])
  })

  describe('from round 2 on', () => {
    const coinIsOne = (id) => (coinValue(membersOf('recursive', n), id, { round: 2 })[0] & 1) === 1
    const confirming = (id) => {
      const solo = splitRound(splitRound(start(true, id), 0), 1)
      return solo
        .hear(solo.others, ABBA, { round: 2, bval: true })
        .hear(solo.others, ABBA, { round: 2, aux: true })
    }
    const toss = (solo) =>
      solo.hear([1, 2], COIN, (from) => coinShare(solo.members[from], solo.id, { round: 2 }))

    it('releases its coin share only at n − t CONF whose sets lie in bin', () => {
      const solo = confirming().hear([6, 7], ABBA, { round: 2, conf: BOTH })
      expect(solo.said('conf')).toEqual([{ round: 2, conf: only(true) }])
      expect(solo.sendersUntil(solo.says('share'), ABBA, { round: 2, conf: only(true) })).toBe(n - t - OWN)
    })

    it.each([true, false])('keeps a lone bit, and decides it only if the coin is the same (%s)', (same) => {
      const solo = confirming(idWhere((id) => coinIsOne(id) === same))
      toss(solo.hear(solo.others, ABBA, { round: 2, conf: only(true) }))
      expect(solo.machine.output).toBe(same ? true : undefined)
      expect(solo.hear(1, ABBA, { round: 3, bval: false }).said('bval').at(-1)).toEqual({
        round: 3,
        bval: true,
      })
    })

    it('goes by the union of the CONF sets, not by its own', () => {
      const solo = confirming(idWhere((id) => !coinIsOne(id)))
      solo.hear(solo.others, ABBA, { round: 2, bval: false }).hear(1, ABBA, { round: 2, conf: BOTH })
      toss(solo.hear([2, 3, 4, 5], ABBA, { round: 2, conf: only(true) }))
      expect(solo.said('bval').at(-1)).toEqual({ round: 3, bval: false })
    })
  })

  it('decides at t + 1 TERM, also without an input', () => {
    const solo = new Solo(abba, { n })
    expect(solo.sendersUntil(solo.says('term', false), ABBA, { term: false })).toBe(t + 1)
    expect(solo.machine.output).toBe(false)
  })

  it('plays on until 2t + 1 TERM, and then says nothing more', () => {
    const relaysAfter = (senders) =>
      new Solo(abba, { n })
        .hear(senders, ABBA, { term: true })
        .hear([1, 2, 3], ABBA, { bval: true })
        .said('bval')
    expect(relaysAfter([1, 2, 3])).toHaveLength(1)
    expect(relaysAfter([1, 2, 3, 4])).toHaveLength(0)
  })

  it('enters the round after its decision only once another member has', () => {
    const solo = start(true)
    solo.hear(solo.others, ABBA, { bval: true }).hear(solo.others, ABBA, { aux: true })
    expect(solo.said('bval')).toEqual([{ round: 0, bval: true }])
    expect(solo.hear(1, ABBA, { round: 1, bval: false }).said('bval').at(-1)).toEqual({
      round: 1,
      bval: true,
    })
  })

  it('cannot be led through rounds without end in a set with too many faults', () => {
    const solo = new Solo(abba, { n: 4 }).act((one) => one.input(true))
    for (let round = 0; round < MAX_ROUNDS + 4; round++) {
      splitRound(solo, round)
      if (round < 2) continue
      solo
        .hear([1, 2], ABBA, { round, conf: BOTH })
        .hear(1, COIN, coinShare(solo.members[1], solo.id, { round }))
    }
    expect(solo.machine.round).toBe(MAX_ROUNDS)
    expect(solo.offer(1, ABBA, { round: MAX_ROUNDS + ROUNDS_AHEAD + 1, bval: true })).toBe('early')
  })

  it('has one slot per round for AUX and CONF, one per round and bit for BVAL, and one for TERM', () => {
    const solo = start(true).hear(1, ABBA, { bval: true }).hear(1, ABBA, { bval: false })
    solo.hear(1, ABBA, { aux: true }).hear(1, ABBA, { round: 2, conf: 1 }).hear(1, ABBA, { term: true })
    for (const again of [{ bval: true }, { aux: false }, { round: 2, conf: 2 }, { term: false }]) {
      expect(solo.refusal(1, ABBA, again)).toBe('repeated')
    }
    expect(solo.refusal(1, ABBA, { round: 1, aux: false })).toBeUndefined()
  })

  it.each([
    ['no kind', {}, 'malformed'],
    ['an empty CONF', { round: 2, conf: 0 }, 'malformed'],
    ['a CONF with a third bit', { round: 2, conf: 4 }, 'malformed'],
    ['a CONF in a round with a fixed coin', { round: 1, conf: 1 }, 'misplaced'],
    ['the last round of its window', { round: ROUNDS_AHEAD, bval: true }, undefined],
    ['the round after that', { round: ROUNDS_AHEAD + 1, bval: true }, 'early'],
    ['the largest round there is', { round: 2 ** 32 - 1, aux: true }, 'early'],
  ])('answers %s, %j, with %s', (_, message, refusal) => {
    expect(start(true).refusal(1, ABBA, message)).toBe(refusal)
  })
})
