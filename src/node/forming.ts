/**
 * A ceremony that ends in a member's folder. Until then the folder holds only `forming.json`, which goes
 * last, so after a crash at any point the same call finds either that file or nothing to go on with.
 */
import { bootstrap } from '@libp2p/bootstrap'
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { Libp2p, PrivateKey } from '@libp2p/interface'
import type { TransportManager } from '@libp2p/interface-internal'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { FormingError } from '../errors.ts'
import { formCommittee, joinCommittee } from '../forming/form.ts'
import type { FormCommitteeInit, FormedCommittee } from '../forming/types.ts'
import { portOf, withPortOf } from './addresses.ts'
import { holdsMember } from './folder/files.ts'
import { checkVacant, readMemberFolder, writeMemberFolder } from './folder/folder.ts'
import { FormingFile } from './folder/forming-file.ts'
import { discoveryModules, explainListening, hostOptions, hostServices } from './host.ts'

export type Role =
  Pick<FormCommitteeInit, 'size' | 'protocol' | 'maxValueSize' | 'allow' | 'onInvite'> | { invite: string }

export interface FolderFormingOptions {
  readonly name?: string
  /** The path of a module, for the member's settings. */
  readonly predicate?: string
  /** Multiaddrs. One with port 0 must be the only one of its kind, TCP or WebSockets. */
  readonly listen: readonly string[]
  /** Multiaddrs to give the others in place of those listened on. Port 0 stands for the port listened on. */
  readonly announce?: readonly string[]
  /** For the member's settings. */
  readonly apiPort?: number
  /** Multiaddrs with a peer ID, for @libp2p/bootstrap. */
  readonly bootstrap?: string[]
  readonly mdns?: boolean
  readonly signal: AbortSignal
  say(line: string): void
}

export async function formIntoFolder(
  dir: string,
  role: Role,
  options: FolderFormingOptions,
): Promise<FormedCommittee> {
  const { signal, say } = options
  const file = new FormingFile(dir)
  const before = await file.read()
  if (holdsMember(dir)) {
    const { committee, keyShare } = await readMemberFolder(dir)
    if (!keyShare || before?.state?.confirmed?.committee.fingerprint !== committee.fingerprint) {
      throw new Error(
        `${dir} already holds a member of the committee ${committee.fingerprint}. Start it with \`ocior run\`, or name a new folder.`,
      )
    }
    if ('onInvite' in role) role.onInvite(before.state.invite)
    await file.remove()
    return { committee, keyShare }
  }
  await checkVacant(dir)

  const privateKey = before?.privateKey ?? (await generateKeyPair('Ed25519'))
  const wanted = options.listen.map((address) => withPortOf(address, before?.listen?.split(' ') ?? []))
  const { node, listen } = await startNode(privateKey, wanted, options)
  try {
    if (before?.state !== undefined) say(`Resuming from ${file.path}.`)
    say(`This member is ${node.peerId}, listening on ${listen.join(' and ')}.`)
    const init = {
      signal,
      name: options.name,
      resume: before?.state && JSON.stringify(before.state),
      save: (state: string) => file.write({ privateKey, listen: listen.join(' '), state: JSON.parse(state) }),
      onProgress: ({ message }: { message: string }) => say(message),
    }
    const formed = await ('invite' in role
      ? joinCommittee(node, { ...role, ...init })
      : formCommittee(node, { ...role, ...init }))
    await writeMemberFolder(dir, {
      privateKey,
      ...formed,
      listen,
      apiPort: options.apiPort,
      predicate: options.predicate,
    })
    await file.remove()
    return formed
  } catch (error) {
    if (!(error instanceof FormingError)) throw error
    const turnedAway = error.reason === 'invite' || error.reason === 'full'
    // An identity from an earlier run may hold a seat under the invite that was meant.
    if (turnedAway && before === undefined) await file.remove()
    if (turnedAway || error.reason === 'unlisted') throw error
    throw new Error(`${error.message} To begin again, delete ${file.path}.`, { cause: error })
  } finally {
    await node.stop()
  }
}

/** A node that tells others the addresses of `options`. `listen` has the ports that it took. */
export async function startNode(
  privateKey: PrivateKey,
  wanted: string[],
  options: Pick<FolderFormingOptions, 'announce' | 'bootstrap' | 'mdns'>,
): Promise<{ node: Libp2p; listen: string[] }> {
  let transports: TransportManager | undefined
  const bound = () => (transports?.getAddrs() ?? []).map(String)
  // libp2p would hold back a public address until some other peer had confirmed it.
  const announceFilter = () => {
    const own = bound()
    const told = options.announce?.map((address) => withPortOf(address, [...own, ...wanted])) ?? own
    return told.map((address) => multiaddr(address).encapsulate(`/p2p/${node.peerId}`))
  }
  const node: Libp2p = await createLibp2p({
    ...hostOptions(privateKey, wanted),
    start: false,
    addresses: { listen: wanted, announceFilter },
    peerDiscovery: [
      ...discoveryModules(options),
      ...(options.bootstrap ? [bootstrap({ list: options.bootstrap, timeout: 0 })] : []),
    ],
    services: {
      ...hostServices(),
      // Only a service is shown libp2p's components.
      listeners: ({ transportManager }: { transportManager: TransportManager }) => {
        transports = transportManager
        return {}
      },
    },
  })
  try {
    await node.start()
    const listen = wanted.map((address) => withPortOf(address, bound()))
    const unbound = listen.find((address) => !bound().some((own) => portOf(own) === portOf(address)))
    if (unbound !== undefined) throw new Error(`This host has no address for ${unbound}. Change --listen.`)
    return { node, listen }
  } catch (error) {
    await node.stop()
    throw explainListening(error as Error, '--listen')
  }
}
