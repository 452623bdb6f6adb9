/** A member run from its folder: a libp2p node with the service, its store, its API and its log lines. */
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { PeerId } from '@libp2p/interface'
import { prometheusMetrics } from '@libp2p/prometheus-metrics'
import type { FastifyInstance } from 'fastify'
import { createLibp2p } from 'libp2p'
import { register } from 'prom-client'
import type { Problem } from '../problem.ts'
import { mvba } from '../service/service.ts'
import type { Mvba, MvbaInit } from '../service/types.ts'
import { createServer } from './api/server.ts'
import { Door } from './door.ts'
import { FILES } from './folder/files.ts'
import { type MemberFolder, readMemberFolder } from './folder/folder.ts'
import { fullAddresses } from './folder/newcomer.ts'
import { postRunning } from './folder/presence.ts'
import { discoveryModules, explainListening, hostServices } from './host.ts'
import { type LoadedMember, memberOf } from './load-member.ts'
import { narrate } from './narration.ts'
import { describePredicate } from './plain-text.ts'

const PARTING_MS = 1000

interface MemberOptions extends Pick<MvbaInit, 'predicate' | 'streams' | 'log' | 'afresh'> {
  mdns?: boolean
  say(line: string): void
}

interface RunningMember {
  /** Resolves if the member falls silent. */
  readonly failure: Promise<Error>
  /** Resolves with the reason to stop, if the member is removed from the committee. */
  readonly removal: Promise<string>
  problems(): readonly Problem[]
  stop(): Promise<void>
}

/** One to a process, since @libp2p/prometheus-metrics keeps its metrics in a global. */
export async function startMember(dir: string, options: MemberOptions): Promise<RunningMember> {
  const { say } = options
  const folder = await readMemberFolder(dir)
  const { committee, settings, token } = folder
  const member = await memberOf(dir, folder, options.predicate)
  const fresh = !existsSync(join(dir, FILES.store))
  const node = await createNode(dir, member, options, (peer) => !door.knock(peer))
  const door: Door = new Door(node)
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
    steps.unshift(door.watch())
    await server.listen(settings.api)
    const url = urlOf(server)
    steps.unshift(await postRunning(dir, url))
    introduce(service, folder, say)
    if (fresh) say('starting with an empty store')
    say(`listening on ${settings.listen.join(' and ') || 'no address'}`)
    say(`ready, with the API at ${url}`)
  } catch (error) {
    await stop()
    throw explainListening(error as Error, join(dir, FILES.settings))
  }
  return { failure, removal: removalOf(service), problems: () => service.status().problems, stop }
}

function introduce(service: Mvba, { peerId, newcomer }: MemberFolder, say: (line: string) => void): void {
  const { name, members, protocol, fingerprint, predicate } = service.status()
  const seated = members.some((member) => member.peerId === peerId)
  say(
    `${seated ? `member ${peerId}, named ${name}, one of` : `${peerId}, named ${name}, outside a committee of`} ${members.length} running ${protocol}`,
  )
  say(`fingerprint ${fingerprint}`)
  say(describePredicate(predicate))
  if (newcomer && !seated) for (const address of fullAddresses(newcomer)) say(`address ${address}`)
}

/** The pause lets out the last answers, to clients and to the members that have told it. */
async function removalOf(service: Mvba): Promise<string> {
  if (service.status().seat !== 'removed') await once(service, 'removed')
  await sleep(PARTING_MS, undefined, { ref: false })
  const { epoch, fingerprint } = service.status()
  return `This member has been removed from the committee, which is in epoch ${epoch} with the fingerprint ${fingerprint}.`
}

function createNode(
  dir: string,
  member: LoadedMember,
  options: MemberOptions,
  isOutsider: (peer: PeerId) => boolean,
) {
  const { streams, afresh, mdns } = options
  const log = options.log !== false && member.log !== false
  return createLibp2p({
    ...member.libp2p,
    start: false,
    connectionGater: { denyInboundEncryptedConnection: isOutsider },
    peerDiscovery: discoveryModules({ mdns }),
    metrics: prometheusMetrics({ statfsLocation: dir }),
    services: { ...hostServices(), mvba: mvba({ ...member, streams, log, afresh }) },
  })
}

/** Where a command on this host reaches the API. */
function urlOf(server: FastifyInstance): string {
  const { address, port } = server.server.address() as AddressInfo
  const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? address
  return `http://${host.includes(':') ? `[${host}]` : host}:${port}`
}
