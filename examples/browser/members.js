// The members that run in Node. With t of the committee down, they are one short of the n − t that decide.
import { setTimeout as sleep } from 'node:timers/promises'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { createLibp2p } from 'libp2p'
import { dealCommittee, mvba } from 'ocior-mvba'
import { concat } from 'uint8arrays/concat'
import { clockReading, decode, encode, predicate, SECOND } from './common.js'

const CLOCK_PAUSE_MS = 5000

/** Deals a committee with t = 1 and starts all but its first and last member. Gives what the first one needs. */
export async function startMembers(protocol) {
  const size = protocol === 'relaxed' ? 6 : 4
  const keys = await Promise.all(Array.from({ length: size }, () => generateKeyPair('Ed25519')))
  const keyOf = new Map(keys.map((key) => [peerIdFromPrivateKey(key).toString(), key]))
  const { committee, keyShares } = await dealCommittee({
    members: [...keyOf.keys()].map((peerId) => ({ peerId })),
    protocol,
  })
  const seats = committee.members.map(({ peerId }, member) => ({
    member,
    committee,
    privateKey: keyOf.get(peerId),
    keyShare: keyShares.get(peerId),
  }))

  const nodes = await Promise.all(seats.slice(1, -1).map(startMember))
  const hub = nodes[0].getMultiaddrs().filter((address) => !`${address}`.includes('/ws/'))
  for (const node of nodes.slice(1)) await node.dial(hub)
  void runClock(nodes)

  // Addresses are no part of the fingerprint, so they can be filled in now that the ports are known.
  const members = committee.members.map(({ peerId }) => ({
    peerId,
    multiaddrs: nodes.filter((node) => node.peerId.equals(peerId)).flatMap((node) => node.getMultiaddrs()),
  }))
  const [{ privateKey, keyShare }] = seats
  return { committee: { ...committee, members }, keyShare, privateKey: [...privateKeyToProtobuf(privateKey)] }
}

async function startMember({ member, committee, privateKey, keyShare }) {
  const node = await createLibp2p({
    privateKey,
    // Node 20 can accept WebSockets but not dial them, so these members reach each other over TCP.
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'] },
    transports: [tcp(), webSockets()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { mvba: mvba({ committee, keyShare, predicate }) },
  })
  const service = node.services.mvba
  service.addEventListener('decision', ({ detail: { id, value } }) => {
    console.log(`member ${member} decided ${JSON.stringify(id)}: ${JSON.stringify(decode(value))}`)
  })
  service.addEventListener('fault', ({ detail: { peerId, kind, protocol } }) => {
    console.error(`member ${member} dropped a ${kind} ${protocol} frame from ${peerId}`)
  })
  await node.handle(SECOND, async (stream, { remotePeer }) => {
    if (!remotePeer.equals(committee.members[0].peerId)) throw new Error('only the page may ask')
    const chunks = []
    for await (const chunk of stream) chunks.push(chunk.subarray())
    await stream.close()
    const { id, text } = JSON.parse(decode(concat(chunks)))
    await service.propose(id, encode(text))
  })
  return node
}

async function runClock(nodes) {
  for (let round = 1; ; round++) {
    await Promise.all(
      nodes.map((node, at) => node.services.mvba.propose(`clock-${round}`, clockReading(at + 1))),
    )
    await sleep(CLOCK_PAUSE_MS)
  }
}
