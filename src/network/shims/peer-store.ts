/** A shim on what a connection tells the host's peer store. */
import type { PeerData, PeerId } from '@libp2p/interface'

interface Merger {
  merge(peerId: PeerId, data: PeerData, options?: unknown): Promise<unknown>
}

export interface WithComponents {
  components?: { readonly peerStore?: Merger }
}

/**
 * libp2p locks, reads and rewrites the peer's record for every stream, to note its protocol. That is a
 * third of the cost of opening one. This lets it note each of the service's protocols once per connection.
 */
export function noteProtocolsOnce(connection: WithComponents): void {
  const { components } = connection
  const peerStore = components?.peerStore
  if (components === undefined || typeof peerStore?.merge !== 'function') return
  const noted = new Set<string>()
  const merge: Merger['merge'] = async (peerId, data, options) => {
    const protocols = Object.keys(data).length === 1 ? data.protocols?.join() : undefined
    if (protocols !== undefined && noted.has(protocols)) return
    const peer = await peerStore.merge(peerId, data, options)
    if (protocols?.startsWith('/ocior/')) noted.add(protocols)
    return peer
  }
  const view = Object.create(peerStore, { merge: { value: merge } })
  connection.components = Object.create(components, { peerStore: { value: view } })
}
