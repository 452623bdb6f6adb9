import { describe, expect, it } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { COIN } from '../../protocols/coin/coin.ts'
import { RANKS_AHEAD } from '../../protocols/election/elected.ts'
import { ELECTION, Election } from '../../protocols/election/election.ts'
import { permutation } from '../../protocols/election/permutation.ts'
import { sha256 } from '../../src/platform/sha256.node.ts'
import { coinShare, ELECTION_COIN, leadersOf } from '../support/machines/coins.js'
import { agreement, machine } from '../support/machines/driver.js'
import { forSeeds, staggered } from '../support/machines/faulty.js'
import { between, bytes } from '../support/machines/members.js'
import { Solo } from '../support/machines/solo.js'

const protocol = 'hash'
const [n, t] = [8, 2]

describe('the election', () => {
  const election = machine((scope) => new Election(scope), {
    theta: 255,
    advance: (one) => one.advance(one.dispersed),
  })
  const disperse = (one) => Object.assign(one, { dispersed: true })
  const start = () => new Solo(election, { n, protocol })

  it('gives all honest members the same order once their dispersals are complete', () => {
    forSeeds(election, { protocol, sizes: [4, 8], runs: 4 }, (network, random) => {
      const order = leadersOf(protocol, network.n, network.id)
      expect(staggered(network, random, disperse).outputs()).toEqual(network.honest.map(() => order))
    })
  })

  it('releases no honest share before n − 2t honest dispersals are complete', () => {
    forSeeds(election, { protocol, sizes: [4, 8], runs: 3 }, (network) => {
      const faulty = Object.keys(network.faulty).map(Number)
      for (const from of faulty) {
        network.say(from, network.honest, ELECTION, { election: true })
        network.say(from, network.honest, ELECTION, { confirm: true })
      }
      network.act(network.honest.slice(0, network.n - 2 * network.t - 1), disperse).deliver()
      expect(network.history.filter((packet) => packet.protocol === COIN)).toEqual([])
    })
  })

  it.each([
    ['election', n - t],
    ['confirm', t + 1],
  ])('sends CONFIRM on "%s" from %i members', (kind, senders) => {
    const solo = start()
    expect(solo.sendersUntil(solo.says('confirm'), ELECTION, { [kind]: true })).toBe(senders)
  })

  it('asks for the coin once it has sent CONFIRM', () => {
    const solo = start()
    expect(solo.sendersUntil(solo.says('share'), ELECTION, { confirm: true })).toBe(t + 1)
  })

  const shareOf = (solo) => (from) => coinShare(solo.members[from], solo.id, ELECTION_COIN)

  it('asks for the coin once t + 1 good shares have given it away', () => {
    const solo = start()
    solo.hear(7, COIN, shareOf(solo)(6))
    expect(solo.sendersUntil(solo.says('share'), COIN, shareOf(solo))).toBe(t + 1)
    expect(solo.machine.output).toEqual(leadersOf(protocol, n, solo.id))
  })

  it('is impatient with a coin that others may lack, until it passes it on or 2t + 1 members have sent shares', () => {
    const early = () => {
      const solo = start()
      return solo.hear([1, 2, 3], COIN, shareOf(solo))
    }
    const waiting = early()
    expect(waiting.machine.impatient).toBe(true)
    expect(waiting.hear(4, COIN, shareOf(waiting)).machine.impatient).toBe(false)

    const left = early().act((one) => one.nudge())
    expect(left.machine.impatient).toBe(false)
    const [passedOn] = left.said('shares')
    expect(start().hear(5, ELECTION, passedOn).machine.output).toEqual(left.machine.output)

    const spoilt = { shares: { ...passedOn.shares, shares: passedOn.shares.shares.toReversed() } }
    const misled = start().hear(5, ELECTION, spoilt)
    expect([misled.machine.output, misled.sent]).toEqual([undefined, []])
    expect(misled.faults).toEqual([{ member: 5, kind: 'invalid', protocol: 'coin' }])
    expect(misled.refusal(5, ELECTION, passedOn)).toBe('repeated')
    expect(misled.refusal(6, ELECTION, { shares: { ...passedOn.shares, holders: Uint8Array.of(1) } })).toBe(
      'malformed',
    )
  })

  it('refuses an empty or false message, and a second one in either slot', () => {
    const solo = start().hear(1, ELECTION, { election: true }).hear(1, ELECTION, { confirm: true })
    const messages = [{}, { confirm: false }, { election: true }, { confirm: true }]
    expect(messages.map((one) => solo.refusal(1, ELECTION, one))).toEqual([
      'malformed',
      'malformed',
      'repeated',
      'repeated',
    ])
  })
})

describe('the permutation', () => {
  it.each([1, 2, 7, 129, 255])('names each of %i members once', (size) => {
    expect(permutation(sha256, bytes('coin'), size).sort((a, b) => a - b)).toEqual(between(0, size))
  })

  it('gives each order of three about equally often', () => {
    const counts = new Map()
    for (const coin of between(0, 3000)) {
      const order = permutation(sha256, bytes(`${coin}`), 3).join()
      counts.set(order, (counts.get(order) ?? 0) + 1)
    }
    expect(counts.size).toBe(6)
    for (const count of counts.values()) expect(Math.abs(count - 500)).toBeLessThan(70)
  })

  it('makes each member first for the same number of first bytes', () => {
    const firstFor = (byte) =>
      permutation(() => Uint8Array.of(byte, ...new Array(31).fill(7)), bytes(''), 10)[0]
    expect(between(0, 250).map(firstFor)).toEqual(between(0, 250).map((byte) => byte % 10))
    expect(between(250, 256).map(firstFor)).toEqual([7, 7, 7, 7, 7, 7])
  })
})

describe('trying leaders in turn', () => {
  const start = () => new Solo(agreement(CATALOGUE), { n, protocol })
  const elect = (solo) =>
    solo
      .hear([1, 2, 3, 4], ELECTION, { confirm: true })
      .hear([1, 2], COIN, (from) => coinShare(solo.members[from], solo.id, ELECTION_COIN))
  const fail = (solo, theta) => solo.hear([1, 2, 3], ABBA, { term: false }, { theta })
  const entered = ({ sent }) => sent.filter(({ message }) => 'a2' in message).map(({ theta }) => theta)

  it('enters no rank before the coin, and then each whose forerunners have all failed', () => {
    const solo = fail(fail(start(), 0), 2)
    expect(entered(solo)).toEqual([])
    expect(entered(elect(solo))).toEqual([0, 1])
    expect(entered(fail(solo, 1))).toEqual([0, 1, 2, 3])
  })

  it('holds messages for a window of ranks that moves with the leader being tried', () => {
    const solo = elect(start())
    const refusalAt = (theta) => solo.refusal(1, ABBA, { bval: true }, { theta })
    expect([RANKS_AHEAD, RANKS_AHEAD + 1, n - 1, n].map(refusalAt)).toEqual([
      undefined,
      'early',
      'early',
      'misplaced',
    ])
    fail(solo, 0)
    expect(refusalAt(RANKS_AHEAD + 1)).toBeUndefined()
  })

  it('stops after the last leader, and says why', () => {
    const solo = elect(start())
    for (const rank of between(0, n)) fail(solo, rank)
    expect(entered(solo)).toEqual(between(0, n))
    expect(solo.machine.wait(String).words).toMatch(/every leader failed/)
  })
})
