import { createHash } from 'node:crypto'
import { expect } from 'vitest'
import { mvba } from '../../src/index.ts'
import { eventually, TestCommittee } from '../support/committee.js'

export const MiB = 2 ** 20
export const digest = (bytes) => createHash('sha256').update(bytes).digest('hex')

/** A linked committee. `host(member)` gives options for `createLibp2p`, whose services run beside the member. */
export async function committeeOn(n, host, init = {}) {
  const test = await TestCommittee.deal(n, init)
  const { committee, keyShares } = test
  for (const [member, { peerId }] of committee.members.entries()) {
    const options = host(member)
    const services = { ...options.services, mvba: mvba({ committee, keyShare: keyShares.get(peerId) }) }
    await test.start(member, {}, { ...options, services })
  }
  await test.connected()
  return test
}

/** A protocol of the host's own, which answers each stream with the digest of its first `size` bytes. */
export async function serveDigests(node, size) {
  const answer = async (stream) => {
    const hash = createHash('sha256')
    let received = 0
    for await (const chunk of stream) {
      hash.update(chunk.subarray())
      received += chunk.byteLength
      if (received >= size) break
    }
    stream.send(hash.digest())
    await stream.close()
  }
  await node.handle('/host/digest', answer, { maxInboundStreams: 256 })
}

export const openDigest = (connection) =>
  connection.newStream('/host/digest', { maxOutboundStreams: 256, signal: AbortSignal.timeout(60_000) })

/** Sends `bytes` as fast as the stream takes them, and expects their digest back. */
export async function expectIntact(stream, bytes) {
  const answer = []
  const failure = Promise.withResolvers()
  stream.addEventListener('message', ({ data }) => answer.push(data.subarray()))
  stream.addEventListener('close', ({ error }) => error && failure.reject(error))
  for (let at = 0; at < bytes.length; at += 2 ** 16) {
    if (stream.send(bytes.subarray(at, at + 2 ** 16))) continue
    const drained = new Promise((resolve) => stream.addEventListener('drain', resolve, { once: true }))
    await Promise.race([drained, failure.promise])
  }
  const answered = eventually(() => expect(Buffer.concat(answer).toString('hex')).toBe(digest(bytes)))
  await Promise.race([answered, failure.promise])
  await stream.close()
}

/** Gives a check that the connections which the nodes have now still work. mplex can end while its connection stays. */
export function watchConnections(nodes) {
  const connections = nodes.flatMap((node) => node.getConnections())
  expect(connections).not.toEqual([])
  return () => {
    for (const { status, muxer } of connections) expect([status, muxer.status]).toEqual(['open', 'open'])
  }
}

/** Gives a check that no link of these networks has been opened anew, as it is when frames were lost. */
export function watchLinks(networks) {
  const outboxes = () =>
    networks.flatMap((network) => network.peerIds.map((_, at) => network.link(at)?.outbox))
  const before = outboxes()
  return () => expect(outboxes().map((outbox, at) => outbox === before[at])).not.toContain(false)
}
