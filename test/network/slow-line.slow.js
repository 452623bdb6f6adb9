import { connect, createServer } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test } from 'vitest'
import { TestCommittee } from '../support/committee.js'

const BYTES_PER_SECOND = 40_000

/** Passes bytes on at the rate, and takes all that comes meanwhile, as a large buffer on the way does. */
function throttle(from, to) {
  let waiting = Buffer.alloc(0)
  const timer = setInterval(() => {
    to.write(waiting.subarray(0, BYTES_PER_SECOND / 50))
    waiting = waiting.subarray(BYTES_PER_SECOND / 50)
  }, 20)
  from.on('data', (data) => {
    waiting = Buffer.concat([waiting, data])
  })
  from.on('error', () => {})
  from.on('close', () => {
    clearInterval(timer)
    to.destroy()
  })
}

// What each member sends takes longer than the 10 s between libp2p's pings and the 5 s that one is given, together.
test("a large value gets over a slow line on one connection, under libp2p's defaults", async () => {
  const committee = await TestCommittee.deal(2)
  await committee.start(1, {}, { connectionGater: { denyDialPeer: () => true } })
  const port = Number(committee.nodes[1].getMultiaddrs()[0].getComponents()[1].value)
  let connections = 0
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1')
    connections++
    throttle(near, far)
    throttle(far, near)
  }).listen(0, '127.0.0.1')
  onTestFinished(() => void server.close())
  const denyDialMultiaddr = (address) => `${address}`.includes(`/tcp/${port}/`)
  await committee.start(0, {}, { connectionGater: { denyDialMultiaddr } })
  const multiaddrs = [multiaddr(`/ip4/127.0.0.1/tcp/${server.address().port}`)]
  await committee.nodes[0].peerStore.merge(committee.nodes[1].peerId, { multiaddrs })
  await committee.connected()

  const value = new Uint8Array(9 * BYTES_PER_SECOND).fill(7)
  const decisions = await Promise.all(committee.services.map((service) => service.propose('large', value)))
  for (const decision of decisions) expect(Buffer.compare(decision.value, value)).toBe(0)
  expect([connections, committee.faults]).toEqual([1, []])
})
