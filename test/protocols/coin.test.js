import { describe, expect, it } from 'vitest'
import { COIN, Coins, ROUNDS_AHEAD } from '../../protocols/coin/coin.ts'
import { coinShare, coinValue } from '../support/machines/coins.js'
import { machine } from '../support/machines/driver.js'
import { forSeeds, staggered } from '../support/machines/faulty.js'
import { OWN, Solo } from '../support/machines/solo.js'

const ROUND = 2

const tossing = (purpose = 'agreement') =>
  machine((scope) => ({ coins: new Coins(scope, purpose), asks: false, output: undefined }), {
    advance(toss) {
      if (toss.asks) toss.output = toss.coins.ask(ROUND)
    },
  })

const ask = (toss) => {
  toss.asks = true
}

describe('the coin as a state machine', () => {
  const [n, t] = [8, 2]
  const start = (purpose) => new Solo(tossing(purpose), { n })
  const shareOf =
    (solo, round = ROUND) =>
    (from) =>
      coinShare(solo.members[from], solo.id, { round })

  it('gives every honest member the same coin, whatever the faulty ones send', () => {
    forSeeds(tossing(), { sizes: [4, 7], runs: 5 }, (network, random) => {
      staggered(network, random, ask)
      const coin = coinValue(network.members, network.id, { round: ROUND })
      for (const member of network.honest) expect(network.at(member).output).toEqual(coin)
    })
  })

  it('needs t + 1 shares', () => {
    const solo = start().act(ask)
    expect(solo.sendersUntil(() => solo.machine.output, COIN, shareOf(solo))).toBe(t + 1 - OWN)
  })

  it('keeps its share back until a rule asks, however many others have come', () => {
    const solo = start()
    expect(solo.hear(solo.others, COIN, shareOf(solo)).sent).toEqual([])
    expect(solo.act(ask).said('share')).toHaveLength(1)
    expect(solo.machine.output).toHaveLength(32)
  })

  it("blames and skips a share of another round, another θ, another instance or another member's", () => {
    const solo = start().act(ask)
    const { members, id } = solo
    solo.hear(1, COIN, { ...shareOf(solo, 3)(1), round: ROUND })
    solo.hear(2, COIN, coinShare(members[2], id, { theta: 1, round: ROUND }))
    solo.hear(3, COIN, coinShare(members[3], 'other', { round: ROUND }))
    solo.hear(4, COIN, shareOf(solo)(5))
    expect(solo.faults).toEqual([1, 2, 3, 4].map((member) => ({ member, kind: 'invalid', protocol: 'coin' })))
    expect(solo.machine.output).toBeUndefined()
    expect(solo.hear([5, 6], COIN, shareOf(solo)).machine.output).toEqual(
      coinValue(members, id, { round: ROUND }),
    )
  })

  it('refuses a share of the wrong size, a second share, and a round that the purpose lacks', () => {
    const solo = start()
    const { share } = shareOf(solo)(1)
    expect(solo.refusal(1, COIN, { round: ROUND, share: share.subarray(1) })).toBe('malformed')
    expect(solo.refusal(1, COIN, { round: 0, share })).toBe('misplaced')
    expect(start('election').refusal(1, COIN, { round: 1, share })).toBe('misplaced')
    expect(solo.hear(1, COIN, { round: ROUND, share }).refusal(1, COIN, { round: ROUND, share })).toBe(
      'repeated',
    )
  })

  it('holds shares for a window of rounds that moves with the last coin asked for', () => {
    const solo = start()
    expect(solo.refusal(1, COIN, shareOf(solo, ROUNDS_AHEAD)(1))).toBeUndefined()
    expect(solo.refusal(1, COIN, shareOf(solo, ROUNDS_AHEAD + 1)(1))).toBe('early')
    expect(solo.act(ask).refusal(1, COIN, shareOf(solo, ROUNDS_AHEAD + ROUND)(1))).toBeUndefined()
  })
})
