// What the service leaves of each muxer's allowance, with the muxer's default options at both ends.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { describe, expect, onTestFinished, test } from 'vitest'
import { SILENT_TICKS } from '../../src/limits.ts'
import { Network } from '../../src/network/network.ts'
import { Requests } from '../../src/network/requests.ts'
import { Person } from '../forming/helpers.js'
import { bytes, eventually, startHost, text } from '../support/committee.js'
import { tickUntil, watchNetworks } from '../support/networks.js'
import { STACKS } from '../support/stacks.js'
import {
  committeeOn,
  digest,
  expectIntact,
  MiB,
  openDigest,
  serveDigests,
  watchConnections,
  watchLinks,
} from './helpers.js'

const WORD = bytes('word')

/** Two members, the networks that they run, and the connection on which the first can ask the second for digests. */
async function pairOn(stack) {
  const networkOf = watchNetworks()
  const committee = await committeeOn(2, (member) => ({
    ...STACKS[stack](),
    // If both dialled, there could be two connections.
    connectionGater: { denyDialPeer: () => member === 1 },
  }))
  const { nodes } = committee
  await serveDigests(nodes[1], WORD.length)
  const [connection] = nodes[0].getConnections()
  return { committee, nodes, connection, networks: [networkOf(0), networkOf(1)] }
}

/** Notes when each stream of the service's reaches the node. Gives the most that have come within a second. */
function watchArrivals(node) {
  const arrivals = []
  const [{ muxer }] = node.getConnections()
  muxer.addEventListener('stream', ({ detail }) => arrivals.push({ stream: detail, at: performance.now() }))
  return () => {
    const times = arrivals.filter(({ stream }) => stream.protocol.startsWith('/ocior/')).map(({ at }) => at)
    return Math.max(...times.map((from) => times.filter((at) => at >= from && at < from + 1000).length))
  }
}

/** The first member alone proposes, so its instances stay open. */
function runAhead({ services }, name, count, value = WORD) {
  return Array.from({ length: count }, (_, at) => {
    const decision = services[0].propose(`${name} ${at}`, value)
    decision.catch(() => {})
    return decision
  })
}

/** Stops a network, and starts another in its place on the same connections. */
async function replace(network) {
  await network.stop()
  const next = new Network(network.components, network.init)
  onTestFinished(() => next.stop())
  await next.listen()
  next.connect()
  return next
}

const linked = (networks) =>
  eventually(() =>
    expect(networks.map((network) => network.status()[0].state)).toEqual(['connected', 'connected']),
  )

/** Sends a frame of each of `count` instances in every numbered sub-protocol, as a member does that is ahead. */
function useEveryStream(network, count) {
  const to = { first: 1 - network.init.self, n: 1 }
  for (const protocol of network.init.protocols.filter(({ numbered }) => numbered))
    for (let id = 0; id < count; id++) network.prepare(`a${id}`, { protocol, p: 1, theta: 0, to })
}

/** Gives the function with which the first node asks the second. */
async function questionsBetween(nodes, answer, name = 'questions') {
  const init = { name, maxQuestion: 16, maxAnswer: 8 * MiB, allowed: () => true, answer }
  const [asker, answerer] = nodes.map((node) => new Requests(node.components, init))
  await answerer.start()
  onTestFinished(() => Promise.all([asker.stop(), answerer.stop()]))
  return (question, signal) => asker.ask(nodes[1].peerId.toString(), bytes(question), signal)
}

describe('mplex', () => {
  test('a committee forms on it', async () => {
    const people = await Promise.all([0, 1, 2].map(() => Person.start(STACKS.mplex())))
    const invite = await people[0].create({ size: 3 })
    for (const person of people.slice(1)) person.join(invite)
    const results = await Promise.all(people.map(({ result }) => result))
    expect(new Set(results.map(({ committee }) => committee.fingerprint)).size).toBe(1)
  })

  test('20 instances and 6 questions at once take two new streams a second, and the host keeps its connection', async () => {
    const { committee, nodes, connection } = await pairOn('mplex')
    const expectConnections = watchConnections(nodes)
    const busiest = watchArrivals(nodes[1])
    const lasting = await openDigest(connection)
    const ask = await questionsBetween(nodes, (_, question) => question)
    await Promise.all([
      ...Array.from({ length: 20 }, (_, id) => committee.agree(`${id}`)),
      ...Array.from({ length: 6 }, async (_, id) => expect(text(await ask(`${id}`))).toBe(`${id}`)),
    ])
    await expectIntact(lasting, WORD)
    expectConnections()
    expect(busiest()).toBe(2)
  })

  test('networks that are replaced under load keep to that rate, and cost the host nothing', async () => {
    const { committee, nodes, connection, networks } = await pairOn('mplex')
    const expectConnections = watchConnections(nodes)
    const busiest = watchArrivals(nodes[1])
    const lasting = await openDigest(connection)
    await committee.agree('opens the streams')
    runAhead(committee, 'large', 4, randomBytes(4 * MiB))
    const received = () => networks[1].traffic['hash-dispersal'].bytesReceived
    await eventually(() => expect(received()).toBeGreaterThan(MiB))
    let current = networks
    for (let round = 0; round < 3; round++) {
      current = await Promise.all(current.map(replace))
      await linked(current)
      for (const network of current) useEveryStream(network, 1)
      await sleep(600)
    }
    await expectIntact(lasting, WORD)
    expectConnections()
    expect(busiest()).toBe(2)
    await Promise.all(current.map((network) => network.stop()))
    const ours = ({ protocol }) => protocol.startsWith('/ocior/')
    await eventually(() => expect(connection.streams.filter(ours)).toEqual([]))
  })
})

test('yamux: a peer whose gater is slow to accept the connection gets no flood of early streams', async () => {
  const connectionGater = { denyInboundUpgradedConnection: () => sleep(300, false) }
  const start = async () => startHost(await generateKeyPair('Ed25519'), { connectionGater })
  const nodes = [await start(), await start()]
  const askers = []
  for (const name of ['one', 'two', 'three']) askers.push(await questionsBetween(nodes, () => WORD, name))
  await nodes[0].dial(nodes[1].getMultiaddrs())
  const answers = await Promise.all(askers.flatMap((ask) => [...'abcd'].map((question) => ask(question))))
  expect(answers.map(text)).toEqual(Array(12).fill('word'))
})

describe('QUIC', () => {
  async function expectRoomForTheHost(connection) {
    const streams = await Promise.all(Array.from({ length: 96 }, () => openDigest(connection)))
    await Promise.all(streams.map((stream) => expectIntact(stream, WORD)))
  }

  test('the host opens 96 streams while one member is 100 instances ahead', async () => {
    const { committee, connection, networks } = await pairOn('quic')
    const decisions = runAhead(committee, 'ahead', 100)
    const received = () => networks[1].traffic['hash-dispersal'].messagesReceived
    await eventually(() => expect(received()).toBeGreaterThanOrEqual(100))
    await expectRoomForTheHost(connection)
    await Promise.all(decisions.map((_, at) => committee.services[1].propose(`ahead ${at}`, WORD)))
    await Promise.all(decisions)
  })

  test('networks that are replaced give all their streams back', async () => {
    const { nodes, connection, networks } = await pairOn('quic')
    const expectConnections = watchConnections(nodes)
    const current = [...networks]
    for (let round = 0; round < 16; round++) {
      useEveryStream(current[0], 8)
      await eventually(() =>
        expect(connection.streams.filter(({ protocol }) => protocol).length).toBeGreaterThan(40),
      )
      current[round % 2] = await replace(current[round % 2])
      await eventually(() => expect(connection.streams.length).toBeLessThan(20))
      await linked(current)
    }
    await expectRoomForTheHost(connection)
    expectConnections()
  })

  test('twelve values of 4 MiB at once break no link', async () => {
    const { committee, networks } = await pairOn('quic')
    await Promise.all(Array.from({ length: 12 }, (_, id) => committee.agree(`${id}`)))
    const expectLinks = watchLinks(networks)
    const value = randomBytes(4 * MiB)
    const proposals = committee.services.flatMap((service) =>
      Array.from({ length: 12 }, (_, id) => service.propose(`large ${id}`, value)),
    )
    for (const decision of await Promise.all(proposals)) expect(digest(decision.value)).toBe(digest(value))
    expectLinks()
  })
})

describe.each(['mplex', 'quic'])('%s, which holds no sender back and hides resets', (stack) => {
  test('a host whose peer store is slow to let a stream through loses none of a large frame', async () => {
    const { committee, nodes, networks } = await pairOn(stack)
    const expectConnections = watchConnections(nodes)
    const expectLinks = watchLinks(networks)
    const { peerStore } = nodes[1]
    const merge = peerStore.merge.bind(peerStore)
    const unread = []
    // libp2p notes a stream's protocol before it calls the handler.
    peerStore.merge = async (peerId, data, options) => {
      if (data.protocols?.[0].includes('dispersal') && options !== undefined) {
        await sleep(3000)
        const [{ streams }] = nodes[1].getConnections()
        const held = streams.filter(
          (stream) => stream.protocol === data.protocols[0] && stream.direction === 'inbound',
        )
        unread.push(...held.map(({ readBufferLength }) => readBufferLength))
      }
      return merge(peerId, data, options)
    }
    const value = randomBytes(4 * MiB)
    await Promise.all(
      committee.services.flatMap((service) => ['one', 'two'].map((id) => service.propose(id, value))),
    )
    expectConnections()
    expectLinks()
    expect(unread).toEqual([0])
  })

  test('a question that is refused or given up ends at both sides, and a large answer arrives', async () => {
    const { nodes, connection } = await pairOn(stack)
    const expectConnections = watchConnections(nodes)
    const large = randomBytes(8 * MiB)
    const leaving = new AbortController()
    const noticed = Promise.withResolvers()
    const ask = await questionsBetween(nodes, async (_, question, gone) => {
      if (text(question) === 'refused') throw new Error('no')
      if (text(question) === 'left') {
        leaving.abort(new Error('left'))
        await once(gone, 'abort')
        noticed.resolve()
      }
      if (text(question) === 'interrupted') setImmediate(() => interrupting.abort(new Error('interrupted')))
      return large
    })
    const interrupting = new AbortController()
    await expect(ask('refused')).rejects.toThrow('refused the question')
    await expect(ask('left', leaving.signal)).rejects.toThrow('left')
    await noticed.promise
    await expect(ask('interrupted', interrupting.signal)).rejects.toThrow('interrupted')
    expect(digest(await ask('large'))).toBe(digest(large))
    await eventually(() =>
      expect(connection.streams.filter(({ protocol }) => /questions/.test(protocol))).toEqual([]),
    )
    expectConnections()
  })

  test('every stream gets through, also the one for addresses, so the link holds', async () => {
    const { committee, networks } = await pairOn(stack)
    await committee.agree('opens the streams')
    const expectLinks = watchLinks(networks)
    for (const network of networks)
      await eventually(() => expect(network.link(1 - network.init.self).outbox.empty).toBe(true))
    let ticks = 0
    await tickUntil(networks[0], [1], () => expect(ticks++).toBeGreaterThan(SILENT_TICKS + 1))
    expectLinks()
  })

  test('a member that stops is known to have stopped without a probe', async () => {
    const { networks } = await pairOn(stack)
    clearInterval(networks[0].timer)
    await sleep(200)
    await networks[1].stop()
    await eventually(() => expect(networks[0].status()[0].error).toMatch(/its member is not running/))
  })
})
