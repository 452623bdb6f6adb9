/** The libp2p node that the commands run a member on: TCP, Noise and yamux. */
import '../platform/with-resolvers.ts'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import type { PrivateKey } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import type { Libp2pOptions } from 'libp2p'
import { MAX_MEMBERS } from '../../protocols/core/group.ts'

/** Long enough that a busy link or a busy machine is not taken for a dead one. */
const PATIENCE_MS = 30_000

/** The service works under libp2p's defaults too. These only make it connect sooner and drop less. */
export function hostOptions(privateKey: PrivateKey, listen: string[]): Omit<Libp2pOptions, 'services'> {
  return {
    privateKey,
    addresses: { listen },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    connectionManager: {
      // Many members may start together behind one address.
      inboundConnectionThreshold: MAX_MEMBERS,
      maxIncomingPendingConnections: MAX_MEMBERS,
      maxConnections: 3 * MAX_MEMBERS,
      inboundStreamProtocolNegotiationTimeout: PATIENCE_MS,
      outboundStreamProtocolNegotiationTimeout: PATIENCE_MS,
    },
    connectionMonitor: { pingTimeout: { minTimeout: PATIENCE_MS / 2 } },
  }
}
