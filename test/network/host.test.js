/** The host's own protocols behave the same with the service as without it. */
import { yamux } from '@chainsafe/libp2p-yamux'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { TimeoutError } from '@libp2p/interface'
import { expect, onTestFinished, test, vi } from 'vitest'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { MAX_CONNECTIONS } from '../../src/limits.ts'
import { hostOptions } from '../../src/node/host.ts'
import { eventually, startHost, TestCommittee, text } from '../support/committee.js'
import { frame, startImpostor } from '../support/impostor.js'
import { tickUntil, watchNetworks } from '../support/networks.js'

/** Two linked members, and a stream of their hosts' own. */
async function hosts(options) {
  const committee = await TestCommittee.deal(2)
  for (const member of [0, 1]) await committee.start(member, {}, options)
  await committee.connected()
  const [near, far] = committee.nodes
  const chunks = []
  await far.handle('/app', (inbound) =>
    inbound.addEventListener('message', ({ data }) => chunks.push(data.slice())),
  )
  const stream = await near.dialProtocol(far.peerId, '/app')
  return { committee, near, far, stream, received: () => Buffer.concat(chunks) }
}

test('a host may use its buffer again as soon as it has sent it', async () => {
  const { stream, received } = await hosts()
  const buffer = new Uint8Array(4)
  for (const letter of 'ABC') stream.send(buffer.fill(letter.charCodeAt(0)))
  await eventually(() => expect(received()).toHaveLength(12))
  expect(text(received())).toBe('AAAABBBBCCCC')
})

test('a host with a window of 32 MiB sends 20 MiB in one write', async () => {
  const streamOptions = { initialStreamWindowSize: 32 * 2 ** 20, maxStreamWindowSize: 32 * 2 ** 20 }
  const { committee, stream, received } = await hosts({ streamMuxers: [yamux({ streamOptions })] })
  stream.send(new Uint8Array(20 * 2 ** 20))
  expect(new Set(await committee.agree('beside')).size).toBe(1)
  await eventually(() => expect(received().length).toBe(20 * 2 ** 20))
  expect(stream.status).toBe('open')
})

test("a host's stream outlives any number of the service's new connections", async () => {
  const networkOf = watchNetworks()
  const { committee, near, stream, received } = await hosts({
    connectionManager: { inboundConnectionThreshold: 100 },
  })
  const link = networkOf(0).link(1)
  for (let count = 0; count < MAX_CONNECTIONS + 2; count++) {
    const { epoch } = link
    link.renew()
    await eventually(() => expect(link.epoch).toBeGreaterThan(epoch))
  }
  await tickUntil(networkOf(0), [1], () =>
    expect(near.getConnections().length).toBeLessThanOrEqual(MAX_CONNECTIONS + 1),
  )
  stream.send(Uint8Array.of(1))
  await eventually(() => expect(received()).toHaveLength(1))
  expect(new Set(await committee.agree('after')).size).toBe(1)
})

test("a host's stream outlives a peer whose member has gone silent", async () => {
  const networkOf = watchNetworks()
  const { far, stream, received } = await hosts()
  for (const theirs of far.getConnections().flatMap(({ streams }) => streams)) {
    if (theirs.direction === 'inbound' && theirs.protocol.startsWith('/ocior/')) theirs.pause()
  }
  await tickUntil(networkOf(0), [], () => expect(networkOf(0).status()[0].error).toMatch(/has not answered/))
  stream.send(Uint8Array.of(1))
  await eventually(() => expect(received()).toHaveLength(1))
})

test("a host's abort holds in the middle of a frame, whatever its reason", async () => {
  const committee = await TestCommittee.start(2, { down: [1] })
  const stream = await (await startImpostor(committee, 1)).open(0, FETCH)
  const whole = frame(FETCH, 'id', { ask: true })
  stream.send(Buffer.concat([whole, frame(FETCH, 'id', { value: new Uint8Array(1000) }).subarray(0, 500)]))
  await eventually(() => expect(committee.services[0].status().traffic.fetch.messagesReceived).toBe(1))
  const [connection] = committee.nodes[0].getConnections()
  connection.abort(new TimeoutError())
  expect(connection.status).toBe('aborted')
})

test("the commands' nodes keep their connections when the clock is set back an hour", async () => {
  const connectionMonitor = { ...hostOptions().connectionMonitor, pingInterval: 20 }
  const start = async () => startHost(await generateKeyPair('Ed25519'), { connectionMonitor })
  const [near, far] = [await start(), await start()]
  const connection = await near.dial(far.getMultiaddrs())
  const pings = vi.spyOn(connection, 'newStream')
  const morePings = async () => {
    const wanted = pings.mock.settledResults.length + 5
    await vi.waitUntil(
      () => pings.mock.settledResults.length >= wanted || connection.status !== 'open',
      90_000,
    )
  }
  await morePings()
  const { now } = Date
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() - 3_600_000)
  onTestFinished(() => clock.mockRestore())
  await morePings()
  await morePings()
  expect(connection.status).toBe('open')
})
