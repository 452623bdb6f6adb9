// The table of stacks in docs/libp2p.md.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { memberRelay } from '../../src/index.ts'
import { HIDDEN, linkOf } from '../network/paths.js'
import { eventually } from '../support/committee.js'
import { hostServices, STACKS } from '../support/stacks.js'
import {
  committeeOn,
  digest,
  expectIntact,
  MiB,
  openDigest,
  serveDigests,
  watchConnections,
} from './helpers.js'

const BULK = 16 * MiB
const TOPIC = 'news'

/** Members 0 and 1 use the connection between them for the host's protocols, while all four agree. */
async function expectAllToArrive(committee) {
  const { nodes, services } = committee
  const [sender, receiver] = nodes
  const heard = []
  await serveDigests(receiver, BULK)
  receiver.services.pubsub.addEventListener('message', ({ detail }) => heard.push(digest(detail.data)))
  for (const node of [sender, receiver]) node.services.pubsub.subscribe(TOPIC)
  // Gossipsub has a stream each way, and drops what is published before the sender's is open.
  for (const { services } of [sender, receiver]) {
    await eventually(() => expect(services.pubsub.getSubscribers(TOPIC)).toHaveLength(1))
  }
  const expectConnections = watchConnections(nodes)
  const [connection] = sender.getConnections(receiver.peerId)

  const values = nodes.map(() => randomBytes(4 * MiB))
  const agreement = Promise.all(services.map((service, at) => service.propose('large', values[at])))
  let agreed = false
  const untilAgreed = async (step) => {
    do await step()
    while (!agreed)
  }
  const published = []
  const bulk = randomBytes(BULK)
  const [decisions] = await Promise.all([
    agreement.finally(() => {
      agreed = true
    }),
    // The pauses keep the host within its own share of mplex's new streams.
    untilAgreed(async () => {
      await expectIntact(await openDigest(connection), bulk)
      await sleep(1100)
    }),
    untilAgreed(async () => {
      const { peerId, protocols } = await sender.services.identify.identify(connection)
      expect(peerId.equals(receiver.peerId)).toBe(true)
      expect(protocols).toContain('/host/digest')
      await sleep(1100)
    }),
    untilAgreed(async () => {
      const message = randomBytes(16 * 1024)
      published.push(digest(message))
      expect((await sender.services.pubsub.publish(TOPIC, message)).recipients).toHaveLength(1)
      await sleep(50)
    }),
  ])

  const decided = decisions.map(({ value }) => digest(value))
  expect(decided).toEqual(Array(4).fill(decided[0]))
  expect(values.map(digest)).toContain(decided[0])
  await eventually(() => expect(heard.toSorted()).toEqual(published.toSorted()))
  expectConnections()
  expect(committee.faults).toEqual([])
  expect(services.flatMap((service) => service.status().problems)).toEqual([])
  return connection
}

test.each([
  ['noise', '/noise', '/yamux/1.0.0'],
  ['tls', '/tls/1.0.0', '/yamux/1.0.0'],
  ['websockets', '/noise', '/yamux/1.0.0'],
  ['quic', 'native', 'quic'],
  ['mplex', '/noise', '/mplex/6.7.0'],
])('%s: a 4 MiB agreement, identify, gossipsub and a bulk transfer all arrive', async (name, ...layers) => {
  const committee = await committeeOn(4, () => ({ ...STACKS[name](), services: hostServices() }))
  const { encryption, multiplexer } = await expectAllToArrive(committee)
  expect([encryption, multiplexer]).toEqual(layers)
})

test('relay: so do they between two members that accept no connections', async () => {
  const committee = await committeeOn(4, (member) => ({
    ...STACKS.noise(),
    ...(member < 2 && HIDDEN),
    services: { ...hostServices(), relay: memberRelay() },
  }))
  const { direct } = await expectAllToArrive(committee)
  expect(direct).toBe(false)
  expect(committee.nodes.slice(2).map(({ peerId }) => `${peerId}`)).toContain(linkOf(committee, 0, 1).relay)
})
