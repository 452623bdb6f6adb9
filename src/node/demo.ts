/** One agreement among real libp2p members on loopback, all in this process. */
import { randomInt } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { createLibp2p, type Libp2p } from 'libp2p'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { type Committee, dealCommittee, type KeyShare, type Mvba, mvba, type Protocol } from '../index.ts'
import type { StreamMode } from '../network/outbox.ts'
import { hostOptions } from './host.ts'

const ID = 'demo'

interface DemoInit {
  readonly protocol: Protocol
  readonly streams?: StreamMode
  /** One for each member, in the committee's order. */
  readonly proposals: readonly Uint8Array[]
  /** How many members, drawn at random, never start. */
  readonly crashed: number
  progress(line: string): void
}

interface DemoResult {
  readonly committee: Committee
  readonly down: number[]
  readonly value: Uint8Array
  /** From the proposals to the last member's decision. */
  readonly milliseconds: number
  /** From the proposals until all have halted. */
  readonly messages: number
  readonly bytes: number
}

type Node = Libp2p<{ mvba: Mvba }>

export async function runDemo({
  protocol,
  streams,
  proposals,
  crashed,
  progress,
}: DemoInit): Promise<DemoResult> {
  const keys = await Promise.all(proposals.map(() => generateKeyPair('Ed25519')))
  const members = keys.map((key) => ({ peerId: peerIdFromPrivateKey(key).toString() }))
  const { committee, keyShares } = await dealCommittee({ members, protocol })
  const up = [...proposals.keys()]
  const down = Array.from({ length: crashed }, () => up.splice(randomInt(up.length), 1)[0])

  const nodes: Node[] = []
  try {
    progress(`Starting ${up.length} of ${members.length} members on loopback`)
    for (const member of up) {
      const { peerId } = committee.members[member]
      const key = keys[members.findIndex((other) => other.peerId === peerId)]
      const services = { mvba: mvba({ committee, keyShare: keyShares.get(peerId) as KeyShare, streams }) }
      nodes.push(await createLibp2p({ ...hostOptions(key, ['/ip4/127.0.0.1/tcp/0']), services }))
    }
    await introduce(nodes)
    progress('Connected; proposing')
    const services = nodes.map((node) => node.services.mvba)
    const outcome = await agree(services, (index) => proposals[up[index]])
    return { committee, down: down.sort((a, b) => a - b), ...outcome }
  } finally {
    await Promise.all(nodes.map((node) => node.stop()))
  }
}

/** Ports are chosen at the start, so addresses come as a discovery module would give them. */
async function introduce(nodes: Node[]): Promise<void> {
  for (const node of nodes) {
    for (const other of nodes) {
      if (other !== node) await node.peerStore.merge(other.peerId, { multiaddrs: other.getMultiaddrs() })
    }
  }
  const links = (node: Node): number =>
    node.services.mvba.status().links.filter(({ state }) => state === 'connected').length
  await until(() => nodes.every((node) => links(node) === nodes.length - 1))
}

async function agree(
  services: Mvba[],
  proposal: (index: number) => Uint8Array,
): Promise<Omit<DemoResult, 'committee' | 'down'>> {
  const before = sent(services)
  const start = performance.now()
  const decisions = await Promise.all(services.map((service, index) => service.propose(ID, proposal(index))))
  const milliseconds = Math.round(performance.now() - start)
  const { value } = decisions[0]
  if (!decisions.every((decision) => equalBytes(decision.value, value))) {
    throw new Error('The members decided different values. This is a bug; please report it.')
  }
  await until(() => services.every((service) => service.status().instances.length === 0))
  const after = sent(services)
  return {
    value,
    milliseconds,
    messages: after.messages - before.messages,
    bytes: after.bytes - before.bytes,
  }
}

function sent(services: Mvba[]): { messages: number; bytes: number } {
  const total = { messages: 0, bytes: 0 }
  for (const { messagesSent, bytesSent } of services.flatMap((service) =>
    Object.values(service.status().traffic),
  )) {
    total.messages += messagesSent
    total.bytes += bytesSent
  }
  return total
}

async function until(holds: () => boolean): Promise<void> {
  while (!holds()) await sleep(20)
}
