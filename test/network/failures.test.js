/** Each way in which a link fails shows in status and in the problems, with its cause. docs/spec/wire.md lists them. */
import { connect, createServer } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { note } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { dealCommittee, mvba } from '../../src/index.ts'
import { TICK_MS } from '../../src/limits.ts'
import { LINK } from '../../src/network/discovery.ts'
import { FORMING_PROTOCOL, RELEASE_PROTOCOL } from '../../src/network/release.ts'
import { bytes, eventually, startHost, TestCommittee } from '../support/committee.js'
import { hex } from '../support/hex.js'
import { frame, prefixed, startImpostor, stopReading } from '../support/impostor.js'
import { tickUntil, watchNetworks } from '../support/networks.js'

/** libp2p's own pings would race the ticks that these tests make, and its limit on new connections their dials. */
const UNMONITORED = {
  connectionMonitor: { enabled: false },
  connectionManager: { inboundConnectionThreshold: 100 },
}

/** Two members, so that member 0 cannot do without its one link. */
async function pair(down = []) {
  const networkOf = watchNetworks()
  const committee = await TestCommittee.deal(2)
  for (const member of [0, 1]) if (!down.includes(member)) await committee.start(member, {}, UNMONITORED)
  await committee.connected()
  return { committee, network: networkOf(0), networkOf }
}

/** Ticks until the link is down and a blocking problem gives `cause`. That must take under 30 s of ticks. */
async function expectBlocked(network, cause, answering = []) {
  const ticks = await tickUntil(network, answering, () => {
    expect(network.status()[0].state).not.toBe('connected')
    expect(network.problems()).toContainEqual({
      kind: 'link',
      blocking: true,
      message: expect.stringMatching(cause),
    })
  })
  expect(ticks * TICK_MS).toBeLessThan(30_000)
}

const shown = (network, cause) => eventually(() => expect(network.status()[0].error).toMatch(cause))

/** Member 0 reaches member 1 only through a proxy, which can drop what goes either way. */
async function throughProxy() {
  const networkOf = watchNetworks()
  const committee = await TestCommittee.deal(2)
  const proxy = { dropped: [], sockets: [], dials: 0 }
  await committee.start(1, {}, { ...UNMONITORED, connectionGater: { denyDialPeer: () => true } })
  const port = Number(committee.nodes[1].getMultiaddrs()[0].getComponents()[1].value)
  const server = createServer((near) => {
    const ends = [near, connect(port, '127.0.0.1')]
    proxy.dials++
    proxy.sockets.push(...ends)
    for (const [way, from] of ends.entries()) {
      from.on('error', () => {}).on('close', () => ends[1 - way].destroy())
      from.on('data', (data) => proxy.dropped.includes(way) || ends[1 - way].write(data))
    }
  }).listen(0, '127.0.0.1')
  proxy.cut = () => {
    for (const socket of proxy.sockets.splice(0)) socket.destroy()
  }
  onTestFinished(() => {
    server.close()
    proxy.cut()
  })
  const denyDialMultiaddr = (address) => `${address}`.includes(`/tcp/${port}/`)
  await committee.start(0, {}, { ...UNMONITORED, connectionGater: { denyDialMultiaddr } })
  const multiaddrs = [multiaddr(`/ip4/127.0.0.1/tcp/${server.address().port}`)]
  await committee.nodes[0].peerStore.merge(committee.nodes[1].peerId, { multiaddrs })
  await committee.connected()
  return { committee, proxy, networkOf }
}

describe('a link that fails', () => {
  test('because the peer is down, until it is back', async () => {
    const { committee, network } = await pair()
    expect(network.problems()).toEqual([])
    await committee.nodes[1].stop()
    await shown(network, /ECONNREFUSED/)
    await expectBlocked(network, /ECONNREFUSED/)
    await committee.start(1)
    await committee.connected()
    expect(network.problems()).toEqual([])
  })

  test('blocks nothing while enough others are in reach', async () => {
    const networkOf = watchNetworks()
    await (await TestCommittee.start(4, { down: [3] })).connected()
    for (let ticks = 0; ticks < 3; ticks++) networkOf(0).tick()
    expect(networkOf(0).problems()).toEqual([])
  })

  test.each([[[0]], [[1]], [[0, 1]]])('because the ways %j are mute shows at both ends', async (ways) => {
    const { proxy, networkOf } = await throughProxy()
    proxy.dropped = ways
    await Promise.all(
      [0, 1].map((member) => expectBlocked(networkOf(member), /has not answered|connection closed/)),
    )
  })

  test('is dialled again although the clock was set back during a dial', async () => {
    const { committee, proxy, networkOf } = await throughProxy()
    const { dials } = proxy
    proxy.dropped = [0, 1]
    proxy.cut()
    await eventually(() => expect(proxy.dials).toBeGreaterThan(dials))
    const { now } = Date
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() - 3_600_000)
    onTestFinished(() => clock.mockRestore())
    expect(networkOf(0).status()[0].state).toBe('missing')
    proxy.dropped = []
    proxy.cut()
    await committee.connected()
  })

  test('because the peer has stopped its member and not its node', async () => {
    const { network, networkOf } = await pair()
    await networkOf(1).stop()
    await shown(network, /its member is not running/)
    await expectBlocked(network, /its member is not running/)
  })

  test('because the peer accepts streams and reads none', async () => {
    const { committee, network } = await pair([1])
    const { node } = await startImpostor(committee, 1)
    await node.handle(committee.nodes[0].getProtocols(), (stream) => stream.pause())
    await node.dial(committee.nodes[0].getMultiaddrs())
    await eventually(() => expect(network.link(1).outbox).toBeDefined())
    await expectBlocked(network, /has not answered/)
  })

  test('because the peer answers probes and leaves another stream unread', async () => {
    const { committee, networkOf } = await throughProxy()
    const network = networkOf(0)
    let unread
    const leave = (stream) => {
      unread = stream
      stream.pause()
    }
    await committee.nodes[1].handle(FETCH.id, leave, { force: true })
    network.send('aid', note(FETCH, 1, { value: new Uint8Array(4_000_000) }))
    // Bytes move until yamux's window of 256 KiB is full, and ticks made by hand would count that time too.
    await eventually(() => expect(unread?.readBufferLength).toBeGreaterThan(250_000))
    await eventually(() => expect(network.link(1).outbox.frames.held).toBeGreaterThan(0))
    await expectBlocked(network, /does not read its fetch stream/, [1])
    await eventually(() => expect(network.link(1).current?.line.answering).toBe(true))
    expect(network.status()[0].state).toBe('missing')
  })

  test('because the peer resets every stream', async () => {
    const { committee, network } = await pair([1])
    const { node } = await startImpostor(committee, 1)
    await node.handle(LINK.id, (stream) => stream.abort(new Error('no')))
    await node.dial(committee.nodes[0].getMultiaddrs())
    await shown(network, /reset/)
    await expectBlocked(network, /reset/)
  })

  test('because the peer refuses the streams of one sub-protocol', async () => {
    const { committee, network } = await pair()
    await committee.nodes[1].unhandle(FETCH.id)
    await eventually(() => {
      network.send('aid', note(FETCH, 1, { ask: true }))
      expect(network.status()[0].error).toMatch(/keeps breaking: the fetch stream failed/)
    })
    await expectBlocked(network, /keeps breaking: the fetch stream failed/)
  })

  test('because it flaps counts as down even in its good moments', async () => {
    const { committee, network } = await pair()
    for (let flaps = 0; flaps < 4; flaps++) {
      const { epoch } = network.link(1)
      for (const connection of [...committee.nodes[1].getConnections()]) connection.abort(new Error('cut'))
      await committee.nodes[1].dial(committee.nodes[0].getMultiaddrs(), { force: true })
      await eventually(() => {
        expect(network.link(1).epoch).toBeGreaterThan(epoch)
        expect(network.link(1).current?.line.answering).toBe(true)
      })
    }
    await expectBlocked(network, /keeps breaking/)
  })

  test('because the peer has had too many faults', async () => {
    const { committee, network } = await pair([1])
    const stream = await (await startImpostor(committee, 1)).open(0, ABBA)
    stream.send(Buffer.concat(Array(5000).fill(prefixed(Uint8Array.of(255)))))
    await shown(network, /too many bad messages/)
    await expectBlocked(network, /too many bad messages/)
  })

  test('because the peer runs another committee', async () => {
    const { committee, network } = await pair([1])
    const other = await dealCommittee({ members: committee.committee.members })
    const keyShare = other.keyShares.get(other.committee.members[1].peerId)
    const services = { mvba: mvba({ committee: other.committee, keyShare }) }
    await (await startHost(committee.keys[1], { services })).dial(committee.nodes[0].getMultiaddrs())
    await eventually(() => expect(network.status()[0].state).toBe('foreign'))
    await expectBlocked(network, /another committee/)
  })
})

describe('a peer of another release', () => {
  const older = (node) => node.handle('/ocior/link/1.0.0', () => {})
  const later = (node) => node.handle(RELEASE_PROTOCOL, (stream) => void stream.send(Uint8Array.of(7)))

  test.each([
    [2, older, /an older release \(wire version 1/, true],
    [4, later, /a later release \(wire version 7/, false],
  ])('among %i members is named, and not dialled again', async (n, pose, error, blocking) => {
    const networkOf = watchNetworks()
    const committee = await TestCommittee.start(n, { down: [1] })
    await committee.connected()
    const { node } = await startImpostor(committee, 1)
    await pose(node)
    const connection = await node.dial(committee.nodes[0].getMultiaddrs())
    await shown(networkOf(0), error)
    expect(networkOf(0).problems()).toContainEqual({
      kind: 'release',
      blocking,
      message: expect.stringContaining(`${node.peerId}`),
    })
    const [line] = networkOf(0).link(1).lines
    const attempts = vi.spyOn(line, 'fail')
    await eventually(() => expect(attempts.mock.calls.length).toBeGreaterThanOrEqual(2))
    expect(node.getConnections()).toEqual([connection])
    expect([networkOf(0).link(1).epoch, committee.faults]).toEqual([0, []])
  })

  test('is told the fingerprint if it is still forming', async () => {
    const committee = await TestCommittee.start(2, { down: [1] })
    const { node } = await startImpostor(committee, 1)
    const heard = Promise.withResolvers()
    await node.handle(FORMING_PROTOCOL, () => {})
    await node.handle('/ocior/link/1.0.0', (stream) => stream.addEventListener('message', heard.resolve))
    await node.dial(committee.nodes[0].getMultiaddrs())
    expect(hex((await heard.promise).data.subarray())).toBe(`20${committee.committee.fingerprint}`)
  })

  test("can ask for this one's wire version", async () => {
    const committee = await TestCommittee.start(2, { down: [1] })
    const { node } = await startImpostor(committee, 1)
    const received = []
    for await (const chunk of await node.dialProtocol(committee.nodes[0].getMultiaddrs(), RELEASE_PROTOCOL)) {
      received.push(...chunk.subarray())
    }
    expect(received).toEqual([2])
  })
})

describe("a second process with a member's key", () => {
  const copies = (network) => network.problems().filter(({ kind }) => kind === 'second-copy')

  test('is not listened to, all say so, and it takes over when the first stops', async () => {
    const networkOf = watchNetworks()
    const committee = await TestCommittee.start(4)
    await committee.connected()
    const [original, first] = [committee.nodes[3], networkOf(3)]
    await committee.agree('before')
    // Processes that start together have no older one.
    await eventually(() =>
      expect(performance.now() - networkOf(0).link(3).current.line.run.began).toBeGreaterThan(2000),
    )
    await committee.start(3)
    const copy = committee.nodes[3]
    await eventually(() => {
      expect(copies(networkOf(3))).toEqual([
        {
          kind: 'second-copy',
          blocking: true,
          message: expect.stringMatching(/its peers, an older process/),
        },
      ])
      expect(copies(first)).toMatchObject([
        { blocking: false, message: expect.stringMatching(/still listened to/) },
      ])
      for (const peer of [0, 1, 2]) {
        expect(copies(networkOf(peer))).toMatchObject([
          { blocking: false, message: expect.stringContaining(`${copy.peerId}`) },
        ])
      }
    })
    await committee.nodes[0].stop()
    const needed = [committee.nodes[1], committee.nodes[2], original]
    const decisions = await Promise.all(
      needed.map(({ services }) => services.mvba.propose('id', bytes('value'))),
    )
    expect(decisions.map(({ value }) => value)).toEqual(Array(3).fill(bytes('value')))

    await original.stop()
    await committee.connected()
    for (const member of [1, 2, 3]) await eventually(() => expect(copies(networkOf(member))).toEqual([]))
    expect(committee.faults).toEqual([])
  })

  test('is a move, with no tick and no problem, if the first is silent', async () => {
    const { committee, proxy, networkOf } = await throughProxy()
    const network = networkOf(0)
    const ticks = vi.spyOn(network, 'tick').mockImplementation(() => {})
    onTestFinished(() => ticks.mockRestore())
    proxy.dropped = [0, 1]
    const { connection: old } = network.link(1).current.line
    await committee.start(1)
    await committee.nodes[1].dial(committee.nodes[0].getMultiaddrs())
    await eventually(() => expect(network.link(1).current.line.connection).not.toBe(old))
    await committee.connected()
    expect([old.status, copies(network), copies(networkOf(1))]).toEqual(['open', [], []])
  })

  test('said and unsaid by a peer makes at most one outbox a tick', async () => {
    const { committee, network } = await pair([1])
    const ticks = vi.spyOn(network, 'tick').mockImplementation(() => {})
    onTestFinished(() => ticks.mockRestore())
    const impostor = await startImpostor(committee, 1)
    await stopReading(impostor.node)
    const stream = await impostor.open(0, LINK)
    await eventually(() => expect(network.link(1).epoch).toBe(1))
    stream.send(
      Buffer.concat(Array(100).fill(Buffer.concat([frame(LINK, '', { heard: false }), frame(LINK, '', {})]))),
    )
    await eventually(() => expect(network.traffic.link.messagesReceived).toBe(200))
    ticks.mockRestore()
    network.tick()
    expect(network.link(1).epoch).toBe(2)
  })

  test("on one peer's word blocks nothing", async () => {
    const networkOf = watchNetworks()
    const committee = await TestCommittee.start(4, { down: [3] })
    await committee.connected()
    const impostor = await startImpostor(committee, 3)
    await stopReading(impostor.node)
    ;(await impostor.open(0, LINK)).send(frame(LINK, '', { heard: false }))
    await eventually(() => expect(copies(networkOf(0))).toHaveLength(1))
    for (let ticks = 0; ticks < 3; ticks++) networkOf(0).tick()
    expect(networkOf(0).problems()).toMatchObject([
      { blocking: false, message: expect.stringContaining(`${impostor.node.peerId}`) },
    ])
  })
})
