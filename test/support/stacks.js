// The transports, encrypters and muxers of real hosts, each with its default options, on loopback.
import { noise } from '@chainsafe/libp2p-noise'
import { quic } from '@chainsafe/libp2p-quic'
import { yamux } from '@chainsafe/libp2p-yamux'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { mplex } from '@libp2p/mplex'
import { tcp } from '@libp2p/tcp'
import { tls } from '@libp2p/tls'
import { webSockets } from '@libp2p/websockets'
import { WebSocket } from 'ws'

// The transport dials with the global class, which Node has from version 22 on.
globalThis.WebSocket ??= WebSocket

/** All nodes of a test share one thread, so on a busy machine libp2p's limits of 5 and 10 s would measure that. */
const PATIENCE_MS = 60_000

const stack = (address, transport, encrypter, muxer) => () => ({
  addresses: { listen: [`/ip4/127.0.0.1/${address}`] },
  transports: [transport()],
  connectionEncrypters: encrypter === undefined ? [] : [encrypter()],
  streamMuxers: muxer === undefined ? [] : [muxer()],
  connectionMonitor: { pingTimeout: { minTimeout: PATIENCE_MS } },
  connectionManager: {
    inboundStreamProtocolNegotiationTimeout: PATIENCE_MS,
    outboundStreamProtocolNegotiationTimeout: PATIENCE_MS,
  },
})

/** Each gives options for `createLibp2p`. */
export const STACKS = {
  noise: stack('tcp/0', tcp, noise, yamux),
  tls: stack('tcp/0', tcp, tls, yamux),
  websockets: stack('tcp/0/ws', webSockets, noise, yamux),
  quic: stack('udp/0/quic-v1', quic),
  mplex: stack('tcp/0', tcp, noise, mplex),
}

/** What most hosts run. */
export const hostServices = () => ({ identify: identify({ timeout: PATIENCE_MS }), pubsub: gossipsub() })
