import { setImmediate } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { CATALOGUE } from '../../protocols/catalogue.ts'
import { Envelope } from '../../protocols/core/frame.pb.ts'
import { MAX_LEASES, UNUSED_TICKS } from '../../src/limits.ts'
import { FrameReader } from '../../src/network/frame-reader.ts'
import { Network } from '../../src/network/network.ts'
import { bytes, eventually, startHost, TestCommittee } from '../support/committee.js'
import { tickUntil, watchNetworks } from '../support/networks.js'

const ours = (stream) => stream.protocol.startsWith('/ocior/')
const openStreams = ({ nodes }) =>
  nodes.flatMap((node) => node.getConnections().flatMap(({ streams }) => streams.filter(ours)))

const NUMBERED = new Set(
  Object.values(CATALOGUE).flatMap(({ subProtocols }) =>
    subProtocols.filter(({ numbered }) => numbered).map(({ id }) => id),
  ),
)
const pooled = (committee) => openStreams(committee).filter(({ protocol }) => NUMBERED.has(protocol))
const halted = ({ services }) =>
  eventually(() => expect(services.flatMap((service) => service.status().instances)).toEqual([]))

/** Lets time pass until every pool has shrunk to one stream for each sub-protocol. */
async function expectPoolsToShrink(committee, networkOf) {
  await halted(committee)
  const members = [...committee.nodes.keys()]
  const expectOneOfEach = (node, wanted) => {
    for (const { streams } of node.getConnections()) {
      const kinds = streams
        .filter((stream) => NUMBERED.has(stream.protocol) && wanted(stream))
        .map(({ direction, protocol }) => `${direction} ${protocol}`)
      expect(kinds).toEqual([...new Set(kinds)])
    }
  }
  const writable = ({ direction, writeStatus }) => direction === 'outbound' && writeStatus === 'writable'
  for (const [member, node] of committee.nodes.entries()) {
    await tickUntil(networkOf(member), members.toSpliced(member, 1), () => expectOneOfEach(node, writable))
  }
  for (const node of committee.nodes) await eventually(() => expectOneOfEach(node, () => true))
}

/** Notes the protocol ID of each stream that the nodes open, and the tuples written to it. */
function watchStreams({ nodes }) {
  const seen = []
  const watch = (stream) => {
    const tuples = new Set()
    seen.push({ protocol: stream.protocol, tuples })
    let frames = 0
    const frame = (frameBytes) => {
      // The first frame is the fingerprint.
      if (frames++ === 0) return
      const { instance, p, theta } = Envelope.decode(frameBytes)
      tuples.add(`${instance} ${p} ${theta}`)
    }
    const reader = new FrameReader(2 ** 24, { frame })
    const send = stream.send.bind(stream)
    stream.send = (data) => {
      reader.push(data.subarray())
      return send(data)
    }
  }
  const watchConnection = (connection) => {
    const { newStream } = connection
    connection.newStream = async (...call) => {
      const stream = await newStream(...call)
      if (ours(stream)) watch(stream)
      return stream
    }
  }
  for (const node of nodes) {
    node.getConnections().forEach(watchConnection)
    node.addEventListener('connection:open', ({ detail }) => watchConnection(detail))
  }
  return seen
}

describe('a stream per tuple', () => {
  test.each([
    ['recursive', 4, ['leaf', 'shmdm', 'ua', 'rba', 'recursive', 'abbba', 'abba', 'halting']],
    ['hash', 4, ['hash-dispersal', 'election', 'coin', 'hash-retrieval', 'abbba', 'abba', 'halting']],
    ['relaxed', 6, ['relaxed-dispersal', 'election', 'coin', 'relaxed-retrieval', 'ua', 'abba', 'halting']],
  ])(
    '%s: each sub-protocol has its ID, each tuple its stream, and idle pools shrink',
    async (protocol, n, names) => {
      const networkOf = watchNetworks()
      // Neither instance gives back its streams before both have said all.
      const release = vi.spyOn(Network.prototype, 'release').mockImplementation(() => {})
      onTestFinished(() => release.mockRestore())
      const committee = await TestCommittee.start(n, { protocol })
      await committee.connected()
      const seen = watchStreams(committee)
      await Promise.all([committee.agree('one'), committee.agree('two')])
      await halted(committee)
      const [calls, contexts] = [[...release.mock.calls], [...release.mock.contexts]]
      release.mockRestore()
      for (const [at, [id]] of calls.entries()) contexts[at].release(id)
      await expectPoolsToShrink(committee, networkOf)

      for (const { id } of CATALOGUE[protocol].subProtocols)
        expect(committee.nodes[0].getProtocols()).toContain(id)
      for (const name of names) {
        const streams = seen.filter((stream) => stream.protocol === `/ocior/${name}/2.0.0`)
        for (const { tuples } of streams) expect(tuples.size).toBeLessThanOrEqual(1)
        const instances = streams.flatMap(({ tuples }) => [...tuples].map((tuple) => tuple.split(' ')[0]))
        expect(instances, name).toEqual(expect.arrayContaining(['aone', 'atwo']))
      }
      if (protocol !== 'recursive') return
      const halves = seen
        .filter((stream) => stream.protocol === '/ocior/ua/2.0.0')
        .flatMap(({ tuples }) => [...tuples])
      expect(halves).toEqual(expect.arrayContaining(['aone 1 0', 'aone 1 1']))
    },
  )

  test('a stream that is given back serves later tuples, however long the pause between them', async () => {
    const networkOf = watchNetworks()
    const committee = await TestCommittee.start(2)
    await committee.connected()
    const seen = watchStreams(committee)
    for (let id = 0; id < 5; id++) {
      await committee.agree(`${id}`)
      await halted(committee)
      let ticks = 0
      if (id === 2)
        await tickUntil(networkOf(0), [1], () => expect(ticks++).toBeGreaterThan(2 * UNUSED_TICKS))
    }
    const dispersals = seen.filter(({ protocol }) => protocol === '/ocior/hash-dispersal/2.0.0')
    expect(dispersals.map(({ tuples }) => tuples.size)).toEqual([5, 5])
  })

  test('more instances than there are streams for all decide, and the pools shrink again', async () => {
    const networkOf = watchNetworks()
    const committee = await TestCommittee.start(2)
    await committee.connected()
    const decisions = await Promise.all(
      Array.from({ length: 200 }, (_, index) => committee.agree(`${index}`)),
    )
    for (const [first, second] of decisions) expect(first).toBe(second)
    const dispersals = pooled(committee).filter(({ protocol }) => protocol === '/ocior/hash-dispersal/2.0.0')
    // Each of the two members sees its own streams and the other's.
    expect(dispersals.length).toBeLessThanOrEqual(4 * (MAX_LEASES + 1))
    await expectPoolsToShrink(committee, networkOf)
    expect(committee.faults).toEqual([])
  })
})

// The host would wait for each of them as it closes, and Node would warn of that many listeners.
test('a service that stops leaves no stream half open', async () => {
  const committee = await TestCommittee.start(2)
  await committee.connected()
  const [node, peer] = committee.nodes
  for (const { maConn } of peer.getConnections()) maConn.pause()
  const halfOpen = () =>
    node
      .getConnections()
      .flatMap(({ streams }) => streams)
      .filter(({ direction, protocol }) => direction === 'outbound' && protocol === '')
  for (let id = 0; id < 16; id++) node.services.mvba.propose(`${id}`, bytes('value')).catch(() => {})
  while (halfOpen().length <= 10) await setImmediate()

  const streams = halfOpen()
  await node.services.mvba.beforeStop()
  await setImmediate()
  expect(streams.filter(({ status }) => status === 'open')).toEqual([])
})

test('shared streams carry many tuples, and last', async () => {
  const committee = await TestCommittee.start(2, { service: { streams: 'shared' } })
  await committee.connected()
  const seen = watchStreams(committee)
  await committee.agree('one')
  await committee.agree('two')
  await committee.agree('three')
  const dispersals = seen.filter(({ protocol }) => protocol === '/ocior/hash-dispersal/2.0.0')
  expect(Math.max(...dispersals.map(({ tuples }) => tuples.size))).toBeGreaterThan(1)
  expect(openStreams(committee).length).toBeGreaterThan(0)
})

test('a peer outside the committee has its stream reset', async () => {
  const committee = await TestCommittee.start(1)
  const stranger = await startHost(await generateKeyPair('Ed25519'))
  const stream = await stranger.dialProtocol(committee.nodes[0].getMultiaddrs(), ABBA.id)
  await eventually(() => expect(stream.status).toBe('reset'))
  expect(committee.faults).toEqual([])
  expect((await committee.services[0].propose('alone', bytes('mine'))).value).toEqual(bytes('mine'))
})
