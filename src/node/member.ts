/** A member run from its folder: a libp2p node with the service, its store, its API and its log lines. */
import { existsSync } from 'node:fs'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import type { PeerId } from '@libp2p/interface'
import { prometheusMetrics } from '@libp2p/prometheus-metrics'
import type { FastifyInstance } from 'fastify'
import { createLibp2p } from 'libp2p'
import { register } from 'prom-client'
import type { Problem } from '../problem.ts'
import { mvba } from '../service/service.ts'
import type { MvbaInit } from '../service/types.ts'
import { createServer } from './api/server.ts'
import { FILES } from './folder/files.ts'
import { readMemberFolder } from './folder/folder.ts'
import { postRunning } from './folder/presence.ts'
import { discoveryModules, explainListening, hostServices } from './host.ts'
import { type LoadedMember, memberOf } from './load-member.ts'
import { narrate } from './narration.ts'

interface MemberOptions extends Pick<MvbaInit, 'predicate' | 'streams' | 'log' | 'afresh'> {
  mdns?: boolean
  say(line: string): void
}

interface RunningMember {
  /** Resolves if the member falls silent. */
  readonly failure: Promise<Error>
  problems(): readonly Problem[]
  stop(): Promise<void>
}

/** One to a process, since @libp2p/prometheus-metrics keeps its metrics in a global. */
export async function startMember(dir: string, options: MemberOptions): Promise<RunningMember> {
  const { say } = options
  const folder = await readMemberFolder(dir)
  const { committee, keyShare, settings, token } = folder
  const member = await memberOf(dir, folder)
  const fresh = !existsSync(join(dir, FILES.store))
  const node = await createNode(dir, member, options)
  const service = node.services.mvba
  let failed: Error | undefined
  const failure = new Promise<Error>((resolve) =>
    service.addEventListener('failure', ({ detail }) => {
      failed = detail
      resolve(detail)
    }),
  )
  const metrics = () => register.metrics()
  const server = createServer(
    { service, committee, store: member.store, metrics, failure: () => failed },
    token,
  )

  // The node stops before the API, so that waiting clients are told why.
  const steps: (() => unknown)[] = [narrate(service, say), () => node.stop(), () => server.close()]
  const stop = async (): Promise<void> => {
    for (const step of steps.splice(0)) await step()
  }
  try {
    await node.start()
    await server.listen(settings.api)
    const url = urlOf(server)
    steps.unshift(await postRunning(dir, url))
    say(`member ${keyShare.peerId}, one of ${committee.members.length} running ${committee.protocol}`)
    say(`fingerprint ${committee.fingerprint}`)
    if (fresh) say('starting with an empty store')
    say(`listening on ${settings.listen.join(' and ') || 'no address'}`)
    say(`ready, with the API at ${url}`)
  } catch (error) {
    await stop()
    throw explainListening(error as Error, join(dir, FILES.settings))
  }
  return { failure, problems: () => service.status().problems, stop }
}

function createNode(dir: string, member: LoadedMember, options: MemberOptions) {
  const { predicate, streams, afresh, mdns } = options
  const { committee } = member
  const log = options.log !== false && member.log !== false
  // An outsider is turned away as soon as Noise has named it, before it can open streams or hold a connection.
  const isOutsider = (peer: PeerId): boolean => !committee.members.some(({ peerId }) => peer.equals(peerId))
  return createLibp2p({
    ...member.libp2p,
    start: false,
    connectionGater: { denyInboundEncryptedConnection: isOutsider },
    peerDiscovery: discoveryModules({ mdns }),
    metrics: prometheusMetrics({ statfsLocation: dir }),
    services: { ...hostServices(), mvba: mvba({ ...member, predicate, streams, log, afresh }) },
  })
}

/** Where a command on this host reaches the API. */
function urlOf(server: FastifyInstance): string {
  const { address, port } = server.server.address() as AddressInfo
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? address
  return `http://${host.includes(':') ? `[${host}]` : host}:${port}`
}
