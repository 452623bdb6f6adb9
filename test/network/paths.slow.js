/** Direct paths come first, whatever the order of a member's addresses. */
import { setTimeout as sleep } from 'node:timers/promises'
import { peerRoutingSymbol } from '@libp2p/interface'
import { describe, expect, test } from 'vitest'
import { amend, Person } from '../forming/helpers.js'
import { eventually, startHost, TestCommittee } from '../support/committee.js'
import { freePorts } from '../support/processes.js'
import { gate, linkOf, publicRelay, startWith, withCircuits } from './paths.js'

/** A host that listens on a public relay and behind a gate, and the circuits that have come to it. */
async function farEnd(limited) {
  const [relay, port] = [await publicRelay({ limited }), await freePorts(1)]
  const circuits = []
  return {
    relay,
    direct: await gate(port),
    options: withCircuits(`/ip4/127.0.0.1/tcp/${port}`, relay.address),
    circuits,
    watch: (node) =>
      node.addEventListener('connection:open', ({ detail }) => detail.direct || circuits.push(detail)),
  }
}

describe('a link', () => {
  /** Member 0 can only dial, and knows member 1 by `addressesOf(far)`. */
  async function pair(limited, addressesOf, before = () => {}) {
    const far = await farEnd(limited)
    before(far)
    const test = await TestCommittee.deal(2)
    const { members } = test.committee
    test.committee = {
      ...test.committee,
      members: members.with(1, { ...members[1], multiaddrs: addressesOf(far) }),
    }
    await startWith(test, 1, far.options.services, far.options)
    far.watch(test.nodes[1])
    await startWith(test, 0, withCircuits().services, withCircuits())
    return { ...far, test, link: () => linkOf(test, 0, 1) }
  }
  const both = ({ relay, direct }) => [relay.address, direct.address]

  test('listed as [limited relay, direct] is direct again after an outage of 4 s, with one circuit made', async () => {
    const { test, link, direct, circuits } = await pair(true, both, ({ direct }) => direct.open())
    await test.connected()
    expect(circuits).toEqual([])
    direct.shut()
    await sleep(4000)
    expect(link().state).toBe('missing')
    direct.open()
    await test.connected()
    expect(link().address).toContain(direct.address)
    expect(circuits).toHaveLength(1)
    expect(new Set(await test.agree('after')).size).toBe(1)
  })

  test('on an unlimited relay returns to the direct path', async () => {
    const { test, link, relay, direct } = await pair(false, both)
    await test.connected()
    expect(link().relay).toBe(relay.node.peerId.toString())
    expect(new Set(await test.agree('relayed')).size).toBe(1)
    direct.open()
    for (const [from, to] of [
      [0, 1],
      [1, 0],
    ]) {
      await eventually(() =>
        expect(Object.keys(linkOf(test, from, to))).toEqual([
          'peerId',
          'state',
          'address',
          'roundTripMs',
          'release',
          'name',
          'logLength',
          'faults',
        ]),
      )
    }
    expect(link().address).toContain(direct.address)
    expect(new Set(await test.agree('direct')).size).toBe(1)
    expect(test.faults).toEqual([])
  })

  test('with only a limited relay says so at both ends', async () => {
    const { test, link, relay, circuits } = await pair(true, ({ relay }) => [relay.address])
    const cause = `the relay ${relay.node.peerId} limits the time or the bytes of a connection`
    await eventually(() => expect(link().error).toContain(cause))
    await eventually(() => expect(linkOf(test, 1, 0).error).toContain(cause))
    expect(circuits).toHaveLength(1)
  })
})

describe("the host's peer routing", () => {
  /** Member 1's node dials nobody. Member 0 knows no address of it, and asks `findPeer`. */
  async function routed(findPeer) {
    const test = await TestCommittee.deal(2)
    const far = await startHost(test.keys[1])
    const router = () => ({ [peerRoutingSymbol]: { findPeer: (id) => findPeer(id, far) } })
    await startWith(test, 0, { router })
    return [test.nodes[0], far]
  }

  test('finds a member of which no address is known', async () => {
    const [near, far] = await routed(async (id, far) => ({ id, multiaddrs: far.getMultiaddrs() }))
    await eventually(() => expect(near.getConnections(far.peerId)).toHaveLength(1))
  })

  test("does not take the host's own dial with it when it finds nothing", async () => {
    const [asked, answer] = [Promise.withResolvers(), Promise.withResolvers()]
    const [near, far] = await routed(() => {
      asked.resolve()
      return answer.promise
    })
    await asked.promise
    const dialling = near.dial(far.getMultiaddrs())
    answer.reject(new Error('not found'))
    expect((await dialling).status).toBe('open')
  })
})

describe('forming', () => {
  /** A joiner that can only dial, with an invite that has `addressesOf(far)`. A third seat stays free. */
  async function ceremony(limited, addressesOf) {
    const far = await farEnd(limited)
    const [creator, joiner] = [await Person.start(far.options), await Person.start(withCircuits())]
    far.watch(creator.node)
    creator.node.getMultiaddrs = () => addressesOf(far)
    const invite = await creator.create({ size: 3 })
    const told = amend(invite, { creator: { peerId: creator.id, multiaddrs: addressesOf(far) } })
    joiner.join(told)
    const talksOver = () =>
      joiner.node
        .getConnections(creator.node.peerId)
        .filter(({ streams }) => streams.some(({ protocol }) => protocol.includes('forming')))
        .map(({ direct }) => (direct ? 'direct' : 'relayed'))
    const complete = async () => {
      const third = await Person.start({ addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] } })
      third.join(told)
      const formed = await Promise.all([creator, joiner, third].map(({ result }) => result))
      expect(new Set(formed.map(({ committee }) => committee.fingerprint)).size).toBe(1)
    }
    return { ...far, creator, joiner, talksOver, complete }
  }
  const both = ({ relay, direct }) => [relay.address, direct.address]

  test('with [limited relay, direct] dials directly after an outage, with one circuit made', async () => {
    const { joiner, direct, circuits, complete } = await ceremony(true, both)
    await joiner.hears('limits the time or the bytes')
    direct.open()
    await complete()
    expect(circuits).toHaveLength(1)
  })

  test('on an unlimited relay returns to the direct path, and the joiner keeps its seat', async () => {
    const { creator, direct, talksOver, complete } = await ceremony(false, both)
    await creator.hears('2 of 3')
    expect(talksOver()).toEqual(['relayed'])
    direct.open()
    await eventually(() => expect(talksOver()).toEqual(['direct']))
    expect(creator.progress.filter(({ message }) => message.includes('left'))).toEqual([])
    await complete()
  })

  test('with only a limited relay says so', async () => {
    const { joiner, relay } = await ceremony(true, ({ relay }) => [relay.address])
    await joiner.hears(`the relay ${relay.node.peerId} limits the time or the bytes of a connection`)
    expect(joiner.state.roster).toBeUndefined()
  })
})
