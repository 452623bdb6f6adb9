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
  readonly maxValueSize?: number
}

export interface TestnetMember {
  readonly dir: string
  readonly peerId: string
  readonly host: string
  readonly port: number
  readonly apiPort: number
}

/** The members' ports come first and the APIs' after them, so that a firewall needs one range. */
export async function writeTestnet(
  dir: string,
  { nodes, protocol, hosts, basePort, maxValueSize }: TestnetInit,
): Promise<{ committee: Committee; members: TestnetMember[] }> {
  await checkVacant(dir)
  const keys = await Promise.all(Array.from({ length: nodes }, () => generateKeyPair('Ed25519')))
  const keyOf = new Map(keys.map((key) => [peerIdFromPrivateKey(key).toString(), key]))
  // In the committee's order, so that node3 is member 3.
  const ordered = orderMembers([...keyOf.keys()].map((peerId) => ({ peerId, multiaddrs: [] })))
  const members = ordered.map(({ peerId }, index) => ({
    dir: join(dir, `node${index}`),
    peerId,
    host: hosts[index % hosts.length],
    port: basePort + index,
    apiPort: basePort + nodes + index,
  }))
  const { committee, keyShares } = await dealCommittee({
    members: members.map(({ peerId, host, port }) => ({ peerId, multiaddrs: [tcpAddress(host, port)] })),
    protocol,
    maxValueSize,
  })

  const written: string[] = []
  try {
    for (const { dir, peerId, host, port, apiPort } of members) {
      const privateKey = keyOf.get(peerId) as PrivateKey
      const keyShare = keyShares.get(peerId) as KeyShare
      const listen = listenHosts(host).map((own) => tcpAddress(own, port))
      await writeMemberFolder(dir, { privateKey, committee, keyShare, listen, apiPort })
      written.push(dir)
    }
  } catch (error) {
    for (const dir of written) await rm(dir, { recursive: true })
    throw error
  }
  return { committee, members }
}

function tcpAddress(host: string, port: number): string {
  return `/${isIP(host) === 0 ? 'dns' : `ip${isIP(host)}`}/${host}/tcp/${port}`
}

export function isLoopback(host: string): boolean {
  return host === '::1' || (isIP(host) === 4 && host.startsWith('127.'))
}

/** Behind a NAT a host does not own its public address, so it listens on all that it has. */
function listenHosts(host: string): string[] {
  if (isLoopback(host)) return [host]
  return { 4: ['0.0.0.0'], 6: ['::'] }[isIP(host)] ?? ['0.0.0.0', '::']
}
