/** The libp2p node that the commands run a member on: TCP and WebSockets, Noise, yamux, and relaying for members. */
import '../platform/with-resolvers.ts'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import type { PrivateKey, StreamMuxerFactory } from '@libp2p/interface'
import { mdns } from '@libp2p/mdns'
import { tcp } from '@libp2p/tcp'
import type { Libp2pOptions } from 'libp2p'
import { MAX_MEMBERS } from '../../protocols/core/group.ts'
import { memberRelay } from '../network/relay/relay.ts'
import { boundDataFrames, type Muxer } from '../network/shims/yamux.ts'
import { boundedWebSockets } from './websockets.ts'

/** Long enough that a busy link or a busy machine is not taken for a dead one. */
const PATIENCE_MS = 30_000
const MDNS_INTERVAL_MS = 5000

/** The service works under libp2p's defaults too. These only make it connect sooner and drop less. */
export function hostOptions(privateKey: PrivateKey, listen: string[]): Omit<Libp2pOptions, 'services'> {
  return {
    privateKey,
    addresses: { listen },
    transports: [tcp(), boundedWebSockets],
    connectionEncrypters: [noise()],
    streamMuxers: [boundedYamux],
    connectionManager: {
      // Many members may start together behind one address.
      inboundConnectionThreshold: MAX_MEMBERS,
      maxIncomingPendingConnections: MAX_MEMBERS,
      maxConnections: 3 * MAX_MEMBERS,
      inboundStreamProtocolNegotiationTimeout: PATIENCE_MS,
      outboundStreamProtocolNegotiationTimeout: PATIENCE_MS,
    },
    // libp2p weighs the pings' times by the wall clock. Set back an hour, that makes the timeout NaN for good,
    // and every ping then aborts its connection. With an endless interval no time is weighed.
    connectionMonitor: { pingTimeout: { minTimeout: PATIENCE_MS / 2, interval: Number.POSITIVE_INFINITY } },
  }
}

/** The services that each of the commands' nodes has beside its own. */
export function hostServices(): { relay: ReturnType<typeof memberRelay> } {
  return { relay: memberRelay() }
}

function boundedYamux(): StreamMuxerFactory {
  const factory = yamux()()
  const create = factory.createStreamMuxer.bind(factory)
  factory.createStreamMuxer = (connection) => {
    const muxer = create(connection)
    boundDataFrames(muxer as unknown as Muxer)
    return muxer
  }
  return factory
}

/** mDNS speaks to the whole local network, so it is off unless asked for. */
export function discoveryModules(options: { mdns?: boolean }): ReturnType<typeof mdns>[] {
  return options.mdns ? [mdns({ interval: MDNS_INTERVAL_MS })] : []
}

const LISTEN_FAILURES: Record<string, string> = {
  EADDRINUSE: 'the port is in use. Stop the program that has it, or change the port',
  EADDRNOTAVAIL: 'this host does not have that address. Use one that it has, or 0.0.0.0,',
  EACCES: 'this user may not use that port. Choose one above 1023',
  ENOTFOUND: 'the name is unknown. Use an address of this host',
}

/** libp2p reports a failure to listen as pages of stack traces. `where` is where the address is set. */
export function explainListening(error: Error, where: string): Error {
  const failures = [...error.message.matchAll(/(?:listen|getaddrinfo) (E[A-Z_]+)\b.* (\S+)$/gm)]
  const [, code, address] = failures.find(([, code]) => code === 'EADDRINUSE') ?? failures[0] ?? []
  if (code === undefined) return error
  const problem = LISTEN_FAILURES[code] ?? `${code}. Check the address`
  return new Error(`Cannot listen on ${address}: ${problem} in ${where}.`, {
    cause: error,
  })
}
