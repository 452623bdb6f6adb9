/** Turns a member's folder into the options of `mvba` and of `createLibp2p`. */
import type { PrivateKey } from '@libp2p/interface'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'
import type { MvbaInit } from '../service/types.ts'
import type { Store } from '../store/store.ts'
import { type MemberFolder, readMemberFolder } from './folder/folder.ts'
import { FolderStore } from './folder/store.ts'

/** It can be given to `mvba` as it is. Of its options it has those that the folder's settings set. */
export interface LoadedMember extends MvbaInit {
  privateKey: PrivateKey
  /** Not open yet. The service's start fails if another process has it open. */
  store: Store
  /** For `createLibp2p`: the member's key and addresses, and the transports and limits of `ocior run`. */
  libp2p: Omit<Libp2pOptions, 'services'>
}

/**
 * Reads a folder that `ocior create`, `ocior join` or `ocior testnet` has made, and starts nothing.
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

/** @internal */
export async function memberOf(dir: string, folder: MemberFolder): Promise<LoadedMember> {
  const { privateKey, committee, keyShare, settings } = folder
  // The rest of the settings are options of `mvba`, under the same names.
  const { version, api, listen, announce, ...options } = settings
  // An app that only wants `levelStore` should not load the transports.
  const { hostOptions } = await import('./host.ts')
  // Behind a NAT the address in the committee is the one that works, so the others should try it first.
  const listed = committee.members.find(({ peerId }) => peerId === keyShare.peerId)?.multiaddrs ?? []
  const announceFilter = (own: Multiaddr[]): Multiaddr[] => {
    const all = new Set(announce ?? [...listed, ...own.map(String)])
    return [...all].map((address) => multiaddr(address))
  }
  const libp2p = { ...hostOptions(privateKey, listen), addresses: { listen, announceFilter } }
  return { ...options, privateKey, committee, keyShare, store: await FolderStore.of(dir), libp2p }
}
