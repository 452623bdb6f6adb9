// A committee of real nodes on loopback whose members come and go. Each keeps its port and its store.
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect } from 'vitest'
import { dealCommittee, mvba } from '../../src/index.ts'
import { MapStore } from '../log/helpers.js'
import { bytes, eventually, startHost, text } from '../support/committee.js'
import { freePorts } from '../support/processes.js'

export class Peer {
  store = new MapStore()
  faults = []
  events = []

  static async make(count) {
    const first = await freePorts(count)
    const ports = Array.from({ length: count }, (_, at) => first + at)
    return Promise.all(ports.map(async (port) => new Peer(await generateKeyPair('Ed25519'), port)))
  }

  constructor(privateKey, port) {
    this.privateKey = privateKey
    this.peerId = peerIdFromPrivateKey(privateKey).toString()
    this.listen = `/ip4/127.0.0.1/tcp/${port}`
    this.address = `${this.listen}/p2p/${this.peerId}`
  }

  get service() {
    return this.node.services.mvba
  }

  /** Without `init`, starts again with the options of the last start. */
  async start(init = this.init) {
    this.init = init
    const services = { mvba: mvba({ store: this.store, ...init }) }
    // All of these nodes share one address, which libp2p's default limits take for one host.
    const connectionManager = { inboundConnectionThreshold: 100 }
    this.node = await startHost(this.privateKey, {
      services,
      connectionManager,
      start: false,
      addresses: { listen: [this.listen] },
    })
    this.service.addEventListener('fault', ({ detail }) => this.faults.push(detail))
    for (const type of ['change', 'removed']) {
      this.service.addEventListener(type, ({ detail }) => this.events.push(`${type} ${detail.epoch}`))
    }
    await this.node.start()
    return this
  }

  stop() {
    return this.node.stop()
  }

  seated(seat = 'member') {
    return eventually(() => expect(this.service.status().seat).toBe(seat))
  }

  async entries() {
    await this.service.sync()
    const entries = []
    for await (const { value } of this.service.log({ follow: false })) entries.push(text(value))
    return entries
  }

  async propose(id, value = `${id} by ${this.peerId}`) {
    return text((await this.service.propose(id, bytes(value))).value)
  }
}

export async function found(n, { protocol, ...init } = {}) {
  const peers = await Peer.make(n)
  const members = peers.map(({ peerId, listen }) => ({ peerId, multiaddrs: [listen] }))
  const { committee, keyShares } = await dealCommittee({ members, protocol })
  await Promise.all(
    peers.map((peer) => peer.start({ committee, keyShare: keyShares.get(peer.peerId), ...init })),
  )
  return { committee, peers }
}

export async function enlist(count, committee, init = {}) {
  return Promise.all(
    (await Peer.make(count)).map((peer) => peer.start({ committee, newcomer: true, ...init })),
  )
}

export function change(approvers, { add = [], remove = [], ...options } = {}) {
  const wish = {
    add: add.map(({ address }) => address),
    remove: remove.map(({ peerId }) => peerId),
    ...options,
  }
  return Promise.all(approvers.map(({ service }) => service.change(wish)))
}

/** All propose, and the one value that all of them decide is given back. */
export async function agree(peers, id) {
  const values = await Promise.all(peers.map((peer) => peer.propose(id)))
  expect(new Set(values).size).toBe(1)
  return values[0]
}
