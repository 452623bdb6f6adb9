// Four members keep the same balances, by applying signed transfers in the order of the log.
// Run: node examples/replicated-bank.js
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { tcp } from '@libp2p/tcp'
import { createLibp2p } from 'libp2p'
import { dealCommittee, mvba } from 'ocior-mvba'
import { concat, fromString, toString as toText } from 'uint8arrays'

const keys = await Promise.all([0, 1, 2, 3].map(() => generateKeyPair('Ed25519')))
const members = keys.map((key) => ({ peerId: peerIdFromPrivateKey(key) }))
const { committee, keyShares } = await dealCommittee({ members })

// Customers have keys of their own. The members need only the public halves.
const customers = new Map()
for (const name of ['alice', 'bob', 'carol']) customers.set(name, await generateKeyPair('Ed25519'))
const publicKeys = new Map([...customers].map(([name, key]) => [name, key.publicKey]))

// An entry is a signature and then a transfer in JSON. Signing the fingerprint too ties it to this committee.
const SIGNATURE_SIZE = 64
const signedPart = (json) => concat([fromString(committee.fingerprint), json])
const readTransfer = (entry) => JSON.parse(toText(entry.subarray(SIGNATURE_SIZE)))

async function sign(signer, transfer) {
  const json = fromString(JSON.stringify(transfer))
  return concat([await customers.get(signer).sign(signedPart(json)), json])
}

// The predicate judges an entry by itself. It must not look at balances, which differ from moment to moment.
function predicate(entry) {
  const { from, to, amount, serial } = readTransfer(entry)
  if (!publicKeys.has(from) || !publicKeys.has(to)) return false
  if (!Number.isSafeInteger(amount) || amount <= 0 || !Number.isSafeInteger(serial)) return false
  const [signature, json] = [entry.subarray(0, SIGNATURE_SIZE), entry.subarray(SIGNATURE_SIZE)]
  return publicKeys.get(from).verify(signedPart(json), signature)
}

// What depends on the order is settled here, alike at every member: an overdraft or a used serial does nothing.
async function balancesAfter(service, count) {
  const balances = new Map([...publicKeys.keys()].map((name) => [name, 100]))
  const used = new Set()
  for await (const { index, value } of service.log()) {
    const { from, to, amount, serial } = readTransfer(value)
    if (!used.has(`${from} ${serial}`) && balances.get(from) >= amount) {
      balances.set(from, balances.get(from) - amount)
      balances.set(to, balances.get(to) + amount)
    }
    used.add(`${from} ${serial}`)
    if (index + 1 === count) return balances
  }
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
for (const node of nodes.slice(1)) await node.dial(nodes[0].getMultiaddrs())
const banks = nodes.map((node) => node.services.mvba)
const replicas = banks.map((bank) => balancesAfter(bank, 4))

// Each customer talks to one member, whichever it likes.
const first = await sign('alice', { from: 'alice', to: 'bob', amount: 30, serial: 1 })
await banks[0].append(first)
await Promise.all([
  banks[1].append(await sign('bob', { from: 'bob', to: 'carol', amount: 20, serial: 1 })),
  banks[2].append(await sign('carol', { from: 'carol', to: 'alice', amount: 10, serial: 1 })),
  banks[3].append(await sign('carol', { from: 'carol', to: 'bob', amount: 500, serial: 2 })),
])

const forged = await sign('bob', { from: 'alice', to: 'bob', amount: 70, serial: 2 })
await banks[1].append(forged).catch((error) => console.log(`a forged transfer: ${error.message}`))
console.log(`a repeated transfer: index ${await banks[3].append(first)}, as before`)

for (const [member, balances] of (await Promise.all(replicas)).entries()) {
  console.log(`member ${member}: ${[...balances].map((pair) => pair.join(' ')).join(', ')}`)
}
await Promise.all(nodes.map((node) => node.stop()))
