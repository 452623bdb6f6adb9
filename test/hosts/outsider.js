// Asks the member at an address for a reservation, and for a circuit to a peer. Prints what it got, as JSON.
import '../../dist/src/platform/with-resolvers.js'
import { RELAY_V2_HOP_CODEC } from '@libp2p/circuit-relay-v2'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { HOP_PROTOCOL } from '../../dist/src/network/relay/library.js'
import { hostOptions } from '../../dist/src/node/host.js'
import { connectTo, granted, RESERVE } from '../support/circuits.js'

const [address, peer] = process.argv.slice(2)
const node = await createLibp2p(hostOptions(await generateKeyPair('Ed25519'), []))
const connection = await node.dial(multiaddr(address)).catch(() => undefined)
const got = { reached: connection !== undefined, reservation: false, circuit: false }
for (const protocol of connection === undefined ? [] : [HOP_PROTOCOL, RELAY_V2_HOP_CODEC]) {
  got.reservation ||= Boolean(await granted(connection, protocol, RESERVE))
  got.circuit ||= Boolean(await granted(connection, protocol, connectTo(peerIdFromString(peer))))
}
console.log(JSON.stringify(got))
await node.stop()
