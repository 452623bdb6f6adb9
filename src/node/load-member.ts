/** Turns a member's folder into the options of `mvba` and of `createLibp2p`. */
import { join, resolve } from 'node:path'
import type { PrivateKey } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'
import type { MvbaInit, NewcomerInit, Predicate } from '../service/types.ts'
import type { Store } from '../store/store.ts'
import { FILES } from './folder/files.ts'
import { type MemberFolder, readMemberFolder } from './folder/folder.ts'
import { FolderStore } from './folder/store.ts'
import { Vault } from './folder/vault.ts'
import { expandHome } from './home.ts'
import { loadPredicate } from './predicate-file.ts'

/** It can be given to `mvba` as it is. Of its options it has those that the folder's settings set. */
export type LoadedMember = (MvbaInit | NewcomerInit) & {
  privateKey: PrivateKey
  /** Not open yet. The service's start fails if another process has it open. */
  store: Store
  /** For `createLibp2p`: the member's key and addresses, and the transports and limits of `ocior run`. */
  libp2p: Omit<Libp2pOptions, 'services'>
}

/**
 * Reads a folder that `ocior create`, `ocior join`, `ocior enlist` or `ocior testnet` has made, and starts nothing.
 *
 * ```ts
 * const member = await loadMember('net/node0')
 * const services = { relay: memberRelay(), mvba: mvba({ ...member, predicate }) }
 * const node = await createLibp2p({ ...member.libp2p, services })
 * ```
 */
export async function loadMember(dir: string): Promise<LoadedMember> {
  if (typeof dir !== 'string' || dir === '') throw new TypeError("dir must be the path of a member's folder.")
  return memberOf(dir, await readMemberFolder(dir))
}

/** @internal `given` takes the place of the predicate in the settings. */
export async function memberOf(dir: string, folder: MemberFolder, given?: Predicate): Promise<LoadedMember> {
  const { peerId, privateKey, committee, keyShare, newcomer, settings } = folder
  // The rest of the settings are options of `mvba`, under the same names.
  const { version, api, listen, announce, predicate: file, ...options } = settings
  const predicate = given ?? (file === undefined ? undefined : await predicateOf(dir, file))
  const names = newcomer?.name ? { [peerId]: newcomer.name, ...settings.names } : settings.names
  // An app that only wants `levelStore` should not load the transports.
  const { hostOptions } = await import('./host.ts')
  // Behind a NAT the address in the committee is the one that works, so the others should try it first.
  const listed = (newcomer ?? committee.members.find((member) => member.peerId === peerId))?.multiaddrs ?? []
  const announceFilter = (own: Multiaddr[]): Multiaddr[] => {
    const all = new Set(announce ?? [...listed, ...own.map(String)])
    return [...all].map((address) => multiaddr(address))
  }
  const libp2p = { ...hostOptions(privateKey, listen), addresses: { listen, announceFilter } }
  const [store, vault] = [await FolderStore.of(dir), await Vault.of(dir, peerId)]
  const seat = newcomer ? { newcomer: true as const } : { keyShare }
  return {
    ...options,
    ...seat,
    ...(predicate && { predicate }),
    ...(names && { names }),
    privateKey,
    committee,
    store,
    vault,
    libp2p,
  }
}

function predicateOf(dir: string, file: string): Promise<Predicate> {
  return loadPredicate(resolve(dir, expandHome(file))).catch((cause: Error) => {
    throw new Error(`${join(dir, FILES.settings)}: ${cause.message}`, { cause })
  })
}
