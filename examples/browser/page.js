// The member in the page.
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import { webSockets } from '@libp2p/websockets'
import { createLibp2p } from 'libp2p'
import { mvba } from 'ocior-mvba'
import { clockReading, decode, encode, predicate, SECOND } from './common.js'
import { indexedDbStore } from './store.js'
import { onProposal, showDecision, showNotice, showStatus } from './view.js'

async function join() {
  const { committee, keyShare, privateKey } = await (await fetch('seat.json')).json()
  const node = await createLibp2p({
    start: false,
    privateKey: privateKeyFromProtobuf(Uint8Array.from(privateKey)),
    transports: [webSockets()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // In a browser libp2p dials neither private addresses nor WebSockets without TLS, unless told to.
    connectionGater: { denyDialMultiaddr: () => false },
    services: {
      mvba: mvba({ committee, keyShare, predicate, store: indexedDbStore(committee.fingerprint) }),
    },
  })
  const service = node.services.mvba
  service.addEventListener('decision', ({ detail: { id, value } }) => showDecision(id, decode(value)))
  service.addEventListener('failure', ({ detail }) => report(detail))
  service.addEventListener('instance', ({ detail: { id } }) => {
    if (id.startsWith('clock-')) service.propose(id, clockReading(0)).catch(report)
  })
  await node.start()

  showStatus(committee, service.status())
  setInterval(() => showStatus(committee, service.status()), 250)
  onProposal((text) => propose(node, text).catch(report))
}

async function propose(node, text) {
  const id = `yours-${crypto.randomUUID().slice(0, 8)}`
  const ask = async (peerId) => {
    const stream = await node.dialProtocol(peerId, SECOND)
    stream.send(encode(JSON.stringify({ id, text })))
    await stream.close()
  }
  // Just after the page has loaded, some members are not connected yet.
  const askLate = ({ detail }) => ask(detail).catch(report)
  node.addEventListener('peer:connect', askLate)
  try {
    await Promise.all([node.services.mvba.propose(id, encode(text)), ...node.getPeers().map(ask)])
  } finally {
    node.removeEventListener('peer:connect', askLate)
  }
}

const report = (error) => showNotice(error.message)

// Two tabs with one key would contradict each other, as a faulty member does. The lock is held until this one closes.
showNotice('Waiting to join. If this page is open in another tab, close that one.')
navigator.locks.request('member', async () => {
  showNotice('')
  await join().catch(report)
  await new Promise(() => {})
})
