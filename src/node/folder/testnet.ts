/** Deals a committee and writes a folder for each of its members. */
import { rm } from 'node:fs/promises'
import { isIP } from 'node:net'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import type { Protocol } from '../../../protocols/core/group.ts'
import type { Committee } from '../../committee/committee.ts'
import { dealCommittee } from '../../committee/deal.ts'
import type { KeyShare } from '../../committee/key-share.ts'
import { orderMembers } from '../../committee/members.ts'
import { checkVacant, writeMemberFolder } from './folder.ts'

interface TestnetInit {
  readonly nodes: number
  readonly protocol: Protocol
  /** IP addresses and DNS names. Member i is on the i-th, in a cycle. */
  readonly hosts: readonly string[]
  readonly basePort: number
  /** One for each member. By default each is named like its folder. */
  readonly names?: readonly string[]
  /** The path of a module, for the members' settings. */
  readonly predicate?: string
  readonly maxValueSize?: number
  /** Whether the members listen on WebSockets too. */
  readonly websockets?: boolean
}

export interface TestnetMember {
  readonly dir: string
  readonly peerId: string
  readonly name: string
  readonly host: string
  readonly port: number
  readonly apiPort: number
  readonly webSocketPort?: number
}

/** The members' ports come first, then the APIs', then those for WebSockets, so that each kind is one range. */
export async function writeTestnet(
  dir: string,
  { nodes, protocol, hosts, basePort, maxValueSize, websockets, names, predicate }: TestnetInit,
): Promise<{ committee: Committee; members: TestnetMember[] }> {
  await checkVacant(dir)
  const keys = await Promise.all(Array.from({ length: nodes }, () => generateKeyPair('Ed25519')))
  const keyOf = new Map(keys.map((key) => [peerIdFromPrivateKey(key).toString(), key]))
  // In the committee's order, so that status lists node0 first.
  const ordered = orderMembers([...keyOf.keys()].map((peerId) => ({ peerId, multiaddrs: [] })))
  const members = ordered.map(
    ({ peerId }, index): TestnetMember => ({
      dir: join(dir, `node${index}`),
      peerId,
      name: names?.[index] ?? `node${index}`,
      host: hosts[index % hosts.length],
      port: basePort + index,
      apiPort: basePort + nodes + index,
      ...(websockets && { webSocketPort: basePort + 2 * nodes + index }),
    }),
  )
  const { committee, keyShares } = await dealCommittee({
    members: members.map((member) => ({
      peerId: member.peerId,
      name: member.name,
      multiaddrs: addressesAt(member.host, member),
    })),
    protocol,
    maxValueSize,
  })

  const written: string[] = []
  try {
    for (const member of members) {
      const { dir, peerId, host, apiPort } = member
      const privateKey = keyOf.get(peerId) as PrivateKey
      const keyShare = keyShares.get(peerId) as KeyShare
      const listen = listenHosts(host).flatMap((own) => addressesAt(own, member))
      await writeMemberFolder(dir, { privateKey, committee, keyShare, listen, apiPort, predicate })
      written.push(dir)
    }
  } catch (error) {
    for (const dir of written) await rm(dir, { recursive: true })
    throw error
  }
  return { committee, members }
}

function addressesAt(host: string, { port, webSocketPort }: TestnetMember): string[] {
  const tcp = `/${isIP(host) === 0 ? 'dns' : `ip${isIP(host)}`}/${host}/tcp`
  return [`${tcp}/${port}`, ...(webSocketPort === undefined ? [] : [`${tcp}/${webSocketPort}/ws`])]
}

export function isLoopback(host: string): boolean {
  return host === '::1' || (isIP(host) === 4 && host.startsWith('127.'))
}

/** Behind a NAT a host does not own its public address, so it listens on all that it has. */
function listenHosts(host: string): string[] {
  if (isLoopback(host)) return [host]
  return { 4: ['0.0.0.0'], 6: ['::'] }[isIP(host)] ?? ['0.0.0.0', '::']
}
