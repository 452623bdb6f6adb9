// Members that cannot be dialled, paths that can be cut, and relays that are no members.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { onTestFinished } from 'vitest'
import { memberRelay, mvba } from '../../src/index.ts'
import { startHost, TestCommittee } from '../support/committee.js'

/** Options of a node that accepts no connections. */
export const HIDDEN = { addresses: { listen: [] } }

/** Starts a member with `services` beside its own. */
export function startWith(test, member, services, options = {}) {
  const { committee } = test
  const keyShare = test.keyShares.get(committee.members[member].peerId)
  return test.start(
    member,
    {},
    { ...options, services: { ...services, mvba: mvba({ committee, keyShare }) } },
  )
}

/** Members that relay for each other. Those in `hidden` accept no connections. */
export async function relayingCommittee(n, { hidden, down = [], ...terms }) {
  const test = await TestCommittee.deal(n, terms)
  const connectionManager = { inboundConnectionThreshold: 100 }
  for (let member = 0; member < n; member++) {
    const options = { connectionManager, ...(hidden.includes(member) && HIDDEN) }
    if (!down.includes(member)) await startWith(test, member, { relay: memberRelay() }, options)
  }
  await test.connected()
  return test
}

export function linkOf({ nodes, committee }, from, to) {
  const { links } = nodes[from].services.mvba.status()
  return links.find(({ peerId }) => peerId === committee.members[to].peerId)
}

/** A relay for anyone. `address` is where it reaches those that have a reservation. */
export async function publicRelay({ limited }) {
  const relay = circuitRelayServer({ reservations: { applyDefaultLimit: limited } })
  const node = await startHost(await generateKeyPair('Ed25519'), {
    connectionManager: { inboundConnectionThreshold: 100 },
    services: { identify: identify(), relay },
  })
  return { node, address: `${node.getMultiaddrs()[0]}/p2p-circuit` }
}

/** Options of a host with libp2p's own circuit transport. It announces nothing. */
export function withCircuits(...listen) {
  return {
    addresses: { listen, announceFilter: () => [] },
    transports: [tcp(), circuitRelayTransport()],
    services: { identify: identify() },
  }
}

/** A way to `port` that is shut until it is opened. Shutting it ends its connections, and refuses new ones. */
export async function gate(port) {
  const sockets = new Set()
  let isOpen = false
  const server = createServer((near) => {
    if (!isOpen) return near.resetAndDestroy()
    const far = connect(port, '127.0.0.1')
    for (const socket of [near, far]) {
      sockets.add(socket.on('error', () => {}))
      socket.on('close', () => sockets.delete(socket) && near.destroy() && far.destroy())
    }
    near.pipe(far).pipe(near)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const shut = () => {
    isOpen = false
    for (const socket of sockets) socket.destroy()
  }
  onTestFinished(() => {
    shut()
    server.close()
  })
  const open = () => {
    isOpen = true
  }
  return { address: `/ip4/127.0.0.1/tcp/${server.address().port}`, open, shut }
}
