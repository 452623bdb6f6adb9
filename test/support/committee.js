// Committees of real libp2p nodes on loopback, with libp2p's default limits.
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { tcp } from '@libp2p/tcp'
import { createLibp2p } from 'libp2p'
import { onTestFinished, vi } from 'vitest'
import { dealCommittee, mvba } from '../../src/index.ts'

export const bytes = (text) => new TextEncoder().encode(text)
export const text = (value) => new TextDecoder().decode(value)

/** Waits until `check` stops throwing. The limit is one that only a stall reaches. */
export const eventually = (check) => vi.waitFor(check, { timeout: 90_000, interval: 20 })

/** A node that stops when the test ends. */
export async function startHost(privateKey, options = {}) {
  const node = await createLibp2p({
    privateKey,
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    ...options,
  })
  onTestFinished(() => node.stop())
  return node
}

/** A dealt committee whose members start one by one. Arrays are in the committee's order. */
export class TestCommittee {
  nodes = []
  /** What the members have reported: `{ by, peerId, kind, protocol, id }`. */
  faults = []

  static async deal(n, init = {}) {
    const keys = await Promise.all(Array.from({ length: n }, () => generateKeyPair('Ed25519')))
    const members = keys.map((key) => ({ peerId: peerIdFromPrivateKey(key) }))
    const { committee, keyShares } = await dealCommittee({ members, ...init })
    const keyOf = ({ peerId }) => keys.find((key) => peerIdFromPrivateKey(key).toString() === peerId)
    return Object.assign(new TestCommittee(), { committee, keyShares, keys: committee.members.map(keyOf) })
  }

  /** Deals and starts all but those in `down`. `service` is the init of `mvba`, or gives it by member. */
  static async start(n, { protocol, maxValueSize, down = [], service = {} } = {}) {
    const test = await TestCommittee.deal(n, { protocol, maxValueSize })
    for (let member = 0; member < n; member++) {
      if (!down.includes(member)) {
        await test.start(member, typeof service === 'function' ? service(member) : service)
      }
    }
    return test
  }

  /** The services of the members that are running. */
  get services() {
    return this.nodes.filter((node) => node?.status === 'started').map((node) => node.services.mvba)
  }

  /** Starts or restarts a member on a new port, and tells it and the others of each other. */
  async start(member, init = {}, hostOptions = {}) {
    const { committee } = this
    const keyShare = this.keyShares.get(committee.members[member].peerId)
    const services = { mvba: mvba({ committee, keyShare, ...init }) }
    const node = await startHost(this.keys[member], { services, ...hostOptions })
    node.services.mvba.addEventListener('fault', ({ detail }) => this.faults.push({ by: member, ...detail }))
    for (const other of this.nodes.filter((other) => other?.status === 'started')) {
      await other.peerStore.patch(node.peerId, { multiaddrs: node.getMultiaddrs() })
      await node.peerStore.patch(other.peerId, { multiaddrs: other.getMultiaddrs() })
    }
    this.nodes[member] = node
    return node.services.mvba
  }

  /** Waits until every running member has a link to every other. */
  connected() {
    return eventually(() => {
      const { services } = this
      const linked = (service) => service.status().links.filter(({ state }) => state === 'connected').length
      if (services.some((service) => linked(service) < services.length - 1)) {
        throw new Error('a link is missing')
      }
    })
  }

  /** Stops all but these members, once they have been in touch with enough others to speak. */
  async leaveOnly(members) {
    await this.agree('in touch')
    await eventually(() => {
      if (this.services.some((service) => service.status().instances.length > 0))
        throw new Error('not halted')
    })
    for (const [member, node] of this.nodes.entries()) if (!members.includes(member)) await node?.stop()
  }

  /** Every running member proposes its own text. Resolves with the decided texts. */
  agree(id) {
    const propose = async (service, index) =>
      text((await service.propose(id, bytes(`${id} by ${index}`))).value)
    return Promise.all(this.services.map(propose))
  }
}
