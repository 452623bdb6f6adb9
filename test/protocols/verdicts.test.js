/** Agreement while the members' predicates give different answers. */
import { describe, expect, it } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { Instance } from '../../protocols/instance.ts'
import { leadersOf } from '../support/machines/coins.js'
import { instances } from '../support/machines/driver.js'
import { between, text } from '../support/machines/members.js'
import { Network } from '../support/machines/network.js'

const id = 'x'

/** `says(member, value)` is each member's predicate, and undefined is no answer. */
function start(protocol, says, kind = instances()) {
  const network = new Network(kind, { n: protocol === 'relaxed' ? 6 : 4, protocol, id })
  network.predicate = (value, member) => says(member, text(value))
  return network.propose().deliver()
}

/** What a driver does after a pause, for these members. */
function askAgain(network, members, valid) {
  for (const member of members) {
    const verdicts = network.at(member).doubts()
    network.step(
      member,
      verdicts.map(({ check }) => ({ type: 'verdict', check, valid })),
    )
  }
  return network.deliver()
}

const all = (network, value) => new Array(network.n).fill(value)

describe.each(['hash', 'relaxed'])('%s', (protocol) => {
  const [first, second] = leadersOf(protocol, protocol === 'relaxed' ? 6 : 4, id)
  const wanted = (network) => network.nodes.map(({ wantedPass }) => wantedPass)

  it.each([false, undefined])('decides what the others accept at a member whose verdict is %s', (verdict) => {
    const network = start(protocol, (member) => (member === second ? verdict : true))
    expect(network.outputs()).toEqual(all(network, `value of ${first}`))
  })

  it('passes over a value that only its proposer accepts, also at the proposer', () => {
    const network = start(protocol, (_, value) => value !== `value of ${first}`)
    expect(network.outputs()).toEqual(all(network, `value of ${second}`))
  })

  it('is silent while every value is refused, and decides in a new pass once one is accepted', () => {
    let up = false
    const network = start(protocol, () => up)
    expect([network.outputs(), wanted(network)]).toEqual([all(network), all(network)])
    expect(network.at(0).wait(String).words).toMatch(/predicate.*every leader failed/)
    expect(network.at(0).step([{ type: 'pass' }]).record).toEqual([])

    up = true
    expect(wanted(askAgain(network, [0], true))).toEqual(all(network).with(0, 1))
    network.step(0, [{ type: 'pass' }])
    expect(wanted(network.deliver())).toEqual(all(network, 1).with(0, undefined))
    for (const member of between(1, network.n)) network.step(member, [{ type: 'pass' }])
    expect(network.deliver().outputs()).toEqual(all(network, `value of ${first}`))
    expect(network.history.filter(({ protocol, p }) => protocol === ABBA && p === 3)).not.toEqual([])
  })

  it('names a predicate that has not answered', () => {
    expect(
      start(protocol, () => undefined)
        .at(second)
        .wait(String).words,
    ).toMatch(/predicate, which has not answered/)
  })

  it('after an upgrade, casts the old verdict and returns to the leader that it left on its own', () => {
    const old = { theta: 255, start: (member) => new Instance(member, id, 1) }
    // By the old rules the first leader is decided by its proposer alone, and one member leaves it.
    const network = start(protocol, (member) => (member === second ? false : undefined), old)
    expect(network.outputs()).toEqual(all(network).with(first, `value of ${first}`))
    for (const instance of network.nodes) instance.replayed()
    // The predicate's new answer comes with the upgrade, and must not become the vote.
    askAgain(network, [second], true).act(between(0, network.n))
    const votes = network.history.filter(({ p }) => p === 2)
    expect(votes.find(({ from }) => from === second).message).toEqual({ round: 0, bval: false })

    const others = between(0, network.n).filter((member) => member !== second)
    expect(askAgain(network, others, true).outputs()).toEqual(all(network, `value of ${first}`))
  })
})

describe('recursive', () => {
  it('decides at a member that refuses every value', () => {
    const outputs = start('recursive', (member) => member !== 0).outputs()
    expect(outputs).toEqual(new Array(4).fill(expect.stringMatching(/^value of/)))
    expect(new Set(outputs).size).toBe(1)
  })

  it('waits while every value is refused, and goes on when they are accepted', () => {
    let up = false
    const network = start('recursive', () => up)
    expect(network.outputs()).toEqual(all(network))
    up = true
    const outputs = askAgain(network, between(0, 4), true).outputs()
    expect([new Set(outputs).size, typeof outputs[0]]).toEqual([1, 'string'])
  })
})
