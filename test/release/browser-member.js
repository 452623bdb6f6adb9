// A page that is a member, set up as docs/internet.md says. `window.join` starts it.
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import { webSockets } from '@libp2p/websockets'
import { createLibp2p } from 'libp2p'
import { memberRelay, mvba } from 'ocior-mvba'

window.join = async ({ committee, keyShare, identity }) => {
  const node = await createLibp2p({
    privateKey: privateKeyFromProtobuf(
      Uint8Array.from(atob(identity.privateKey), (byte) => byte.charCodeAt(0)),
    ),
    transports: [webSockets()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionGater: { denyDialMultiaddr: () => false },
    services: { relay: memberRelay(), mvba: mvba({ committee, keyShare }) },
  })
  window.service = node.services.mvba
}
