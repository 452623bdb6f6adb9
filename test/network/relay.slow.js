/** Members relay for each other, and for nobody else. */
import { randomBytes } from 'node:crypto'
import { quic } from '@chainsafe/libp2p-quic'
import { circuitRelayServer, RELAY_V2_HOP_CODEC } from '@libp2p/circuit-relay-v2'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { mplex } from '@libp2p/mplex'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test, vi } from 'vitest'
import { memberRelay } from '../../src/index.ts'
import { CIRCUITS_PER_PAIR, MAX_RELAY_BACKLOG, MAX_RELAYED_HANDSHAKES } from '../../src/limits.ts'
import { Paths } from '../../src/network/paths.ts'
import { HOP_PROTOCOL, STOP_PROTOCOL } from '../../src/network/relay/library.ts'
import { Requests } from '../../src/network/requests.ts'
import { Person } from '../forming/helpers.js'
import { bringFrom, connectTo, granted, RESERVE } from '../support/circuits.js'
import { bytes, eventually, startHost, TestCommittee, text } from '../support/committee.js'
import { tickUntil, watchNetworks } from '../support/networks.js'
import { gate, HIDDEN, linkOf, relayingCommittee, startWith, withCircuits } from './paths.js'

const circuitStreams = (node) =>
  node
    .getConnections()
    .flatMap(({ streams }) => streams)
    .filter(({ protocol }) => [HOP_PROTOCOL, STOP_PROTOCOL].includes(protocol))

const relayOf = (test, from, to) =>
  test.committee.members.findIndex(({ peerId }) => peerId === linkOf(test, from, to).relay)

/** A node that relays for those on `roll`, and runs no committee. */
async function relaying(roll, options = {}) {
  const services = { relay: memberRelay(), ...options.services }
  const node = await startHost(await generateKeyPair('Ed25519'), { ...options, services })
  Paths.of(node).admit(() => roll)
  return node
}
const entry = (node, multiaddrs = []) => ({ peerId: node.peerId.toString(), multiaddrs })

test('two members that accept no connections agree on 4 MiB through a third, which sees none of it', async () => {
  const test = await relayingCommittee(4, { hidden: [2, 3], maxValueSize: 2 ** 22 })
  const relay = relayOf(test, 2, 3)
  expect([0, 1]).toContain(relay)
  await test.nodes[1 - relay].stop()
  await eventually(() => {
    expect([relayOf(test, 2, 3), relayOf(test, 3, 2)]).toEqual([relay, relay])
    expect(linkOf(test, 2, relay).relay).toBeUndefined()
  })
  const seen = []
  for (const stream of circuitStreams(test.nodes[relay]))
    stream.addEventListener('message', ({ data }) => seen.push(data.slice()))

  const value = new Uint8Array(randomBytes(2 ** 22))
  const decisions = await Promise.all(test.services.map((service) => service.propose('a secret ID', value)))
  for (const decision of decisions) expect(Buffer.compare(decision.value, value)).toBe(0)
  expect(Buffer.concat(seen).length).toBeGreaterThan(2 ** 21)
  expect(Buffer.concat(seen).includes('a secret ID')).toBe(false)
  expect(test.faults).toEqual([])
  for (const service of test.services) expect(service.status().problems).toEqual([])
})

test('a relay that stops is left for another', async () => {
  const test = await relayingCommittee(4, { hidden: [2, 3] })
  const relay = relayOf(test, 2, 3)
  await test.nodes[relay].stop()
  expect(new Set(await test.agree('after')).size).toBe(1)
  await eventually(() => expect(relayOf(test, 2, 3)).toBe(1 - relay))
})

test('a relay that drops what it should pass on is left for another, while its own links stay up', async () => {
  const networkOf = watchNetworks()
  const test = await relayingCommittee(4, { hidden: [2, 3] })
  const relay = relayOf(test, 2, 3)
  for (const stream of circuitStreams(test.nodes[relay])) stream.send = () => true
  const { line } = networkOf(2).link(3).current
  await tickUntil(networkOf(2), [0, 1], () => expect(line.late).toBe(true))
  await eventually(() => expect([relayOf(test, 2, 3), relayOf(test, 3, 2)]).toEqual([1 - relay, 1 - relay]))
  await eventually(() => expect(line.connection.status).not.toBe('open'))
  expect(linkOf(test, 2, relay).state).toBe('connected')
  await test.nodes[relay].stop()
  expect(new Set(await test.agree('after')).size).toBe(1)
})

test('a relayed link gives way to a direct one, and its circuit is closed', async () => {
  const test = await relayingCommittee(3, { hidden: [2], down: [1] })
  await startWith(
    test,
    1,
    { relay: memberRelay() },
    { addresses: { listen: ['/ip4/127.0.0.1/tcp/0'], announceFilter: () => [] } },
  )
  await eventually(() => expect(relayOf(test, 2, 1)).toBe(0))
  const [listening] = test.nodes[1].components.transportManager.getAddrs()
  const direct = await gate(Number(String(listening).split('/').at(-1)))
  direct.open()
  await test.nodes[2].peerStore.merge(test.nodes[1].peerId, { multiaddrs: [multiaddr(direct.address)] })
  await eventually(() => expect(linkOf(test, 2, 1).address).toContain(direct.address))
  await eventually(() => expect(circuitStreams(test.nodes[0])).toEqual([]))

  direct.shut()
  await eventually(() => expect(relayOf(test, 2, 1)).toBe(0))
  expect(new Set(await test.agree('after')).size).toBe(1)
  expect(test.faults).toEqual([])
})

test('an outsider gets no reservation and no circuit, in either direction', async () => {
  const test = await relayingCommittee(4, { hidden: [2], down: [1, 3] })
  const [relay, , hidden] = test.nodes
  const [outsider, insider] = [
    await startHost(await generateKeyPair('Ed25519')),
    await startHost(test.keys[3]),
  ]
  const brought = vi.fn()
  await outsider.handle(STOP_PROTOCOL, brought)
  const [outside, inside] = [
    await outsider.dial(relay.getMultiaddrs()),
    await insider.dial(relay.getMultiaddrs()),
  ]

  for (const protocol of [HOP_PROTOCOL, RELAY_V2_HOP_CODEC]) {
    expect(await granted(outside, protocol, RESERVE)).toBe(false)
    expect(await granted(outside, protocol, connectTo(hidden.peerId))).toBe(false)
  }
  expect(await granted(inside, HOP_PROTOCOL, connectTo(outsider.peerId))).toBe(false)
  expect(brought).not.toHaveBeenCalled()
  expect(await granted(outside, STOP_PROTOCOL, bringFrom(hidden.peerId))).toBe(false)
  expect(await granted(inside, STOP_PROTOCOL, bringFrom(outsider.peerId))).toBe(false)
  for (const garbage of [Uint8Array.of(3, 255, 255, 255), Uint8Array.of(0), Uint8Array.of(2, 8, 1)]) {
    for (const protocol of [HOP_PROTOCOL, STOP_PROTOCOL])
      expect(await granted(inside, protocol, garbage)).toBe(false)
  }
  await eventually(() => expect(circuitStreams(relay)).toEqual([]))
  // The same requests are granted between members.
  expect(await granted(inside, HOP_PROTOCOL, connectTo(hidden.peerId))).toBeTruthy()
  expect(await granted(inside, STOP_PROTOCOL, bringFrom(hidden.peerId))).toBeTruthy()
})

/** A relay between two bare nodes, of which the second takes every circuit and does `then` with it. */
async function bareEnds(then = () => {}) {
  const roll = []
  const relay = await relaying(roll)
  const [source, destination] = [
    await startHost(await generateKeyPair('Ed25519')),
    await startHost(await generateKeyPair('Ed25519')),
  ]
  roll.push(entry(source), entry(destination))
  await destination.handle(STOP_PROTOCOL, (stream) =>
    stream.addEventListener(
      'message',
      () => {
        stream.send(Uint8Array.of(4, 8, 1, 32, 100))
        then(stream)
      },
      { once: true },
    ),
  )
  await destination.dial(relay.getMultiaddrs())
  const connection = await source.dial(relay.getMultiaddrs())
  await eventually(() => expect(relay.getConnections()).toHaveLength(2))
  return { relay, roll, circuit: () => granted(connection, HOP_PROTOCOL, connectTo(destination.peerId)) }
}

test('a relay keeps the newest circuits of a pair, and refuses a flood of requests', async () => {
  const { relay, circuit } = await bareEnds()
  const circuits = []
  for (let count = 0; count < 5; count++) circuits.push(await circuit())
  await eventually(() => expect(circuitStreams(relay)).toHaveLength(2 * CIRCUITS_PER_PAIR))
  await eventually(() =>
    expect(circuits.map(({ status }) => status).join()).toBe('reset,reset,reset,open,open'),
  )

  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now())
  onTestFinished(() => clock.mockRestore())
  let count = 0
  while (count < 50 && (await circuit())) count++
  expect(count).toBeLessThan(22)
})

test('a member can hold few handshakes at another, and send it no long request', async () => {
  const roll = []
  const [node, peer] = [await relaying(roll), await startHost(await generateKeyPair('Ed25519'))]
  roll.push(entry(node), entry(peer))
  const connection = await peer.dial(node.getMultiaddrs())
  for (const protocol of [HOP_PROTOCOL, STOP_PROTOCOL]) {
    const stream = await connection.newStream(protocol)
    // The head of a message of 2 MiB, and too little of it for the library to be done.
    stream.send(Uint8Array.from([0x80, 0x80, 0x80, 1, ...new Uint8Array(20_000)]))
    await vi.waitFor(() => expect(stream.status).toBe('reset'), 8000)
  }
  const held = []
  for (let count = 0; count < 5; count++)
    held.push(await granted(connection, STOP_PROTOCOL, bringFrom(peer.peerId)))
  expect(held.filter(Boolean)).toHaveLength(MAX_RELAYED_HANDSHAKES)
})

test('a relay holds a bounded backlog for a member that does not read', async () => {
  const { relay, circuit } = await bareEnds((stream) => stream.pause())
  const stream = await circuit()
  const onward = circuitStreams(relay).find(({ protocol }) => protocol === STOP_PROTOCOL)
  let sent = 0
  while (stream.status === 'open' && sent < 2 * MAX_RELAY_BACKLOG) {
    stream.send(new Uint8Array(2 ** 20))
    sent += 2 ** 20
    await vi.waitUntil(() => stream.writeBufferLength === 0 || stream.status !== 'open', {
      timeout: 90_000,
      interval: 1,
    })
    expect(onward.writeBufferLength).toBeLessThanOrEqual(MAX_RELAY_BACKLOG)
  }
  expect(stream.status).toBe('reset')
  expect(sent).toBeGreaterThan(MAX_RELAY_BACKLOG)
  expect(await circuit()).toBeTruthy()
})

test('one that is taken off the roll loses its circuits', async () => {
  const { roll, circuit } = await bareEnds()
  const stream = await circuit()
  roll.pop()
  expect(await circuit()).toBe(false)
  await eventually(() => expect(stream.status).toBe('reset'))
})

test('a question reaches a newcomer that accepts no connections, from another such', async () => {
  const roll = []
  const requests = (components) =>
    new Requests(components, {
      name: 'echo',
      maxQuestion: 9,
      maxAnswer: 9,
      allowed: () => true,
      answer: (_, question) => question,
    })
  const relay = await relaying(roll)
  const hidden = () => relaying(roll, { ...HIDDEN, services: { requests } })
  const [asker, asked] = [await hidden(), await hidden()]
  roll.push(entry(relay, relay.getMultiaddrs().map(String)), entry(asker), entry(asked))
  await eventually(() => expect(relay.getConnections()).toHaveLength(2))
  const ask = async (question) =>
    text(await asker.services.requests.ask(asked.peerId.toString(), bytes(question)))
  expect(await Promise.all(['a', 'b', 'c'].map(ask))).toEqual(['a', 'b', 'c'])
  expect(asker.getConnections(asked.peerId)).toHaveLength(1)
})

test("it works beside a host's own circuit relay, and leaves the host's peers and addresses alone", async () => {
  const test = await TestCommittee.deal(3)
  const { transports, services } = withCircuits()
  await startWith(test, 0, { ...services, own: circuitRelayServer(), relay: memberRelay() }, { transports })
  for (const member of [1, 2])
    await startWith(test, member, { ...services, relay: memberRelay() }, { ...HIDDEN, transports })
  await test.connected()
  expect(relayOf(test, 1, 2)).toBe(0)
  expect(new Set(await test.agree('beside')).size).toBe(1)
  expect(test.nodes[0].services.own.reservations.size).toBe(0)
  for (const node of test.nodes.slice(1)) {
    expect(node.getMultiaddrs()).toEqual([])
    for (const { tags } of await node.peerStore.all()) expect([...tags.keys()].join()).not.toContain('relay')
  }
})

test('a connection with mplex carries no circuit', async () => {
  const roll = []
  const start = () => relaying(roll, { streamMuxers: [mplex()] })
  const [relay, source, destination] = [await start(), await start(), await start()]
  roll.push(...[relay, source, destination].map((node) => entry(node)))
  for (const node of [source, destination]) await node.dial(relay.getMultiaddrs())
  await eventually(() => expect(relay.getConnections()).toHaveLength(2))
  await expect(Paths.of(source).connect(destination.peerId.toString())).rejects.toThrow(
    'no address is known, and no member relays to it',
  )
  expect(relay.getConnections().map(({ streams }) => streams)).toEqual([[], []])
})

test('members with QUIC alone relay too, and make a new circuit when one ends', async () => {
  const test = await TestCommittee.deal(3)
  for (const [member, listen] of [['/ip4/127.0.0.1/udp/0/quic-v1'], [], []].entries()) {
    await startWith(
      test,
      member,
      { relay: memberRelay() },
      { addresses: { listen }, transports: [quic({ ipv6: false })] },
    )
  }
  await test.connected()
  const before = test.nodes[1].getConnections(test.nodes[2].peerId)
  for (const connection of before) connection.abort(new Error('given up'))
  expect(new Set(await test.agree('after')).size).toBe(1)
  await eventually(() => expect(relayOf(test, 1, 2)).toBe(0))
})

test('four form a committee although two accept no connections', async () => {
  const services = { relay: memberRelay() }
  const people = []
  for (const options of [{}, {}, HIDDEN, HIDDEN]) people.push(await Person.start({ ...options, services }))
  const invite = await people[0].create({ size: 4 })
  for (const person of people.slice(1)) person.join(invite)
  const formed = await Promise.all(people.map(({ result }) => result))
  expect(new Set(formed.map(({ committee }) => committee.fingerprint)).size).toBe(1)
})
