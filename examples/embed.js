// Four apps, each with its own libp2p node, agree on one valid price. Run: node examples/embed.js
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { tcp } from '@libp2p/tcp'
import { createLibp2p } from 'libp2p'
import { dealCommittee, mvba } from 'ocior-mvba'

const keys = await Promise.all([0, 1, 2, 3].map(() => generateKeyPair('Ed25519')))
const members = keys.map((key) => ({ peerId: peerIdFromPrivateKey(key) }))
const { committee, keyShares } = await dealCommittee({ members })

// A quote must be for the day that the instance names, at a positive price in whole cents.
const predicate = (value, id) => {
  const { day, cents } = JSON.parse(new TextDecoder().decode(value))
  return day === id && Number.isInteger(cents) && cents > 0
}

const start = (privateKey, index) =>
  createLibp2p({
    privateKey,
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { mvba: mvba({ committee, keyShare: keyShares.get(`${members[index].peerId}`), predicate }) },
  })
const nodes = await Promise.all(keys.map(start))
// One link each is enough: members learn the other addresses from each other.
for (const node of nodes.slice(1)) await node.dial(nodes[0].getMultiaddrs())

const day = '2030-01-01'
const quote = (cents) => new TextEncoder().encode(JSON.stringify({ day, cents }))
const decisions = await Promise.all(
  nodes.map((node, at) => node.services.mvba.propose(day, quote(4200 + at))),
)
for (const { value } of decisions) console.log(new TextDecoder().decode(value))
await Promise.all(nodes.map((node) => node.stop()))
