/** The commands' WebSockets, which anyone can connect to. */
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { connect } from 'node:net'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect, onTestFinished, test, vi } from 'vitest'
import { isDialAddress, isListenAddress, portOf, withPortOf } from '../../src/node/addresses.ts'
import { hostOptions } from '../../src/node/host.ts'
import { eventually, startHost } from '../support/committee.js'

const UPGRADE = [
  'GET / HTTP/1.1',
  'Host: member',
  'Connection: Upgrade',
  'Upgrade: websocket',
  'Sec-WebSocket-Version: 13',
  'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==',
  '\r\n',
].join('\r\n')

async function host() {
  const key = await generateKeyPair('Ed25519')
  return startHost(key, hostOptions(key, ['/ip4/127.0.0.1/tcp/0/ws']))
}

async function socketTo(node) {
  const socket = connect(portOf(String(node.getMultiaddrs()[0])), '127.0.0.1').on('error', () => {})
  await once(socket, 'connect')
  return { socket: socket.resume(), closed: new Promise((resolve) => socket.on('close', resolve)) }
}

test('one node dials another, sends 2 MiB, and its abort is noticed', async () => {
  const [near, far, before] = [await host(), await host(), globalThis.WebSocket]
  const chunks = []
  await far.handle('/app', (stream) =>
    stream.addEventListener('message', ({ data }) => chunks.push(data.slice())),
  )
  const sent = randomBytes(2 ** 21)
  ;(await near.dialProtocol(far.getMultiaddrs(), '/app')).send(sent)
  await eventually(() => expect(Buffer.concat(chunks).equals(sent)).toBe(true))
  expect(globalThis.WebSocket).toBe(before)

  near.getConnections()[0].maConn.abort(new Error('given up'))
  await vi.waitFor(() => expect(far.getConnections()).toEqual([]), 8000)
})

test.each([
  ['a malformed frame', [0xff, 0xff, 0xff, 0xff]],
  ['the head of a message of 2 MiB', [0x82, 0xff, 0, 0, 0, 0, 0, 0x20, 0, 0, 0, 0, 0, 0]],
])('%s ends that socket, and nothing else', async (_, bytes) => {
  const node = await host()
  const { socket, closed } = await socketTo(node)
  socket.write(UPGRADE)
  expect(String((await once(socket, 'data'))[0])).toContain('101 Switching')
  socket.write(Uint8Array.from(bytes))
  await closed
  expect((await (await host()).dial(node.getMultiaddrs())).status).toBe('open')
})

test('a socket that says nothing is closed in time, and does not hold up a stop', async () => {
  const node = await host()
  const timers = vi.spyOn(globalThis, 'setTimeout')
  onTestFinished(() => timers.mockRestore())
  const deadlines = () => timers.mock.calls.filter(([, ms]) => ms === 10_000).map(([expire]) => expire)
  const sockets = [await socketTo(node), await socketTo(node)]
  await eventually(() => expect(deadlines()).toHaveLength(2))
  deadlines()[0]()
  await sockets[0].closed
  await node.stop()
  await sockets[1].closed
})

test('a connection that has been made has no deadline', async () => {
  const [near, far] = [await host(), await host()]
  const [set, cleared] = ['setTimeout', 'clearTimeout'].map((name) => vi.spyOn(globalThis, name))
  onTestFinished(() => vi.restoreAllMocks())
  await near.dial(far.getMultiaddrs())
  const deadline = set.mock.calls.findIndex(([expire]) => String(expire).includes('socket.destroy'))
  expect(cleared.mock.calls.flat()).toContain(set.mock.results[deadline].value)
})

test.each([
  ['/ip4/0.0.0.0/tcp/7400', true, true],
  ['/ip6/::/tcp/7401/ws', true, true],
  ['/dns/a.example.org/tcp/443/tls/ws', false, true],
  ['/dns/a.example.org/tcp/443/wss', false, true],
  ['/ip4/0.0.0.0/tcp/7401/ws/ws', false, false],
  ['/ip4/0.0.0.0/udp/7401/ws', false, false],
  ['ws://0.0.0.0:7401', false, false],
])('%s can be listened on: %s, and dialled: %s', (address, listen, dial) => {
  expect([isListenAddress(address), isDialAddress(address)]).toEqual([listen, dial])
})

test('port 0 stands for the port of the same kind', () => {
  const bound = ['/ip4/127.0.0.1/tcp/1', '/ip4/127.0.0.1/tcp/2/ws']
  const told = ['/dns/a/tcp/0', '/dns/a/tcp/0/ws', '/dns/a/tcp/443/tls/ws'].map((text) =>
    withPortOf(text, bound),
  )
  expect(told).toEqual(['/dns/a/tcp/1', '/dns/a/tcp/2/ws', '/dns/a/tcp/443/tls/ws'])
})
