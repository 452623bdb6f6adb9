import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test, vi } from 'vitest'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { mvba } from '../../src/index.ts'
import { AddressBook } from '../../src/network/address-book.ts'
import { Link } from '../../src/network/link.ts'
import { bytes, eventually, startHost, TestCommittee } from '../support/committee.js'
import { frame, startImpostor, stopReading } from '../support/impostor.js'

const shared = { streams: 'shared' }
const agreeOnMany = (committee, count) =>
  Promise.all(Array.from({ length: count }, (_, index) => committee.agree(`${index}`)))

/** Calls `sabotage` at every `period`-th write to a stream, up to `times` times, and that write is lost. */
function sabotageWrites({ nodes }, period, times, sabotage) {
  const tally = { writes: 0, done: 0 }
  const watch = (connection) => {
    const { newStream } = connection
    connection.newStream = async (...call) => {
      const stream = await newStream(...call)
      const send = stream.send.bind(stream)
      stream.send = (data) => {
        if (tally.done === times || ++tally.writes % period !== 0) return send(data)
        tally.done++
        sabotage(stream, connection)
        return true
      }
      return stream
    }
  }
  for (const node of nodes.filter(Boolean)) {
    node.getConnections().forEach(watch)
    node.addEventListener('connection:open', ({ detail }) => watch(detail))
  }
  return tally
}

// With t members down, every frame between the others is needed.
test.each([
  ['hash', 4, 'stream'],
  ['recursive', 4, 'connection'],
  ['relaxed', 6, 'connection'],
  ['hash', 4, 'connection'],
])('%s with %i members resends what a broken %s lost', async (protocol, n, what) => {
  const committee = await TestCommittee.start(n, { protocol, down: [0], service: shared })
  await committee.connected()
  const tally = sabotageWrites(committee, 5, 6, (stream, connection) => {
    ;({ stream, connection })[what].abort(new Error('cut'))
  })
  for (const values of await agreeOnMany(committee, 4)) expect(new Set(values).size).toBe(1)
  expect(tally.done).toBe(6)
  expect(committee.faults).toEqual([])
})

test('frames that did not fit the buffer of a member that proposes late are sent again', async () => {
  const maxValueSize = 500_000
  const committee = await TestCommittee.start(4, { maxValueSize, down: [3], service: shared })
  await committee.connected()
  const [first, ...others] = committee.services
  const ids = Array.from({ length: 30 }, (_, index) => `${index}`)
  const propose = (service) =>
    ids.map((id) => service.propose(id, new Uint8Array(maxValueSize).fill(Number(id))))

  const early = propose(first)
  const received = (service) => service.status().traffic['hash-dispersal'].bytesReceived
  await eventually(() =>
    expect(Math.min(...others.map(received))).toBeGreaterThan((ids.length * maxValueSize) / 2),
  )
  expect(others.flatMap((service) => service.status().instances)).toEqual([])
  const decisions = await Promise.all([...early, ...others.flatMap(propose)])
  for (const { id, value } of decisions)
    expect([value.length, value.at(-1)]).toEqual([maxValueSize, Number(id)])
  expect(committee.faults).toEqual([])
})

test('members that each know one address find all the others by signed peer records', async () => {
  const committee = await TestCommittee.deal(4)
  for (const [member, { peerId }] of committee.committee.members.entries()) {
    const services = {
      mvba: mvba({ committee: committee.committee, keyShare: committee.keyShares.get(peerId) }),
    }
    committee.nodes[member] = await startHost(committee.keys[member], { services })
    if (member > 0) await committee.nodes[member].dial(committee.nodes[member - 1].getMultiaddrs())
  }
  await committee.connected()
  expect(new Set(await committee.agree('found')).size).toBe(1)
})

test('a member whose addresses change dials again, without waiting for its connection to fail', async () => {
  const [learn, renew] = [vi.spyOn(AddressBook.prototype, 'learn'), vi.spyOn(Link.prototype, 'renew')]
  onTestFinished(() => vi.restoreAllMocks())
  const committee = await TestCommittee.start(2, { down: [1] })
  const extra = []
  const addresses = { listen: ['/ip4/127.0.0.1/tcp/0'], announceFilter: (own) => [...own, ...extra] }
  await committee.start(1, {}, { addresses })
  await committee.connected()
  await committee.agree('before')
  // Each has signed its first addresses, which is no reason to dial again.
  const learnt = () => learn.mock.settledResults.map(({ value }) => value)
  await eventually(() => expect(learnt()).toEqual(expect.arrayContaining([0, 1])))
  expect(renew).not.toHaveBeenCalled()
  const mover = committee.nodes[1]
  const old = [...mover.getConnections()]

  extra.push(multiaddr('/ip4/127.0.0.2/tcp/1'))
  await eventually(() => {
    const fresh = mover.getConnections().filter((connection) => !old.includes(connection))
    expect(fresh.map(({ direction }) => direction)).toContain('outbound')
  })
  expect(renew).toHaveBeenCalledOnce()
  expect(new Set(await committee.agree('after')).size).toBe(1)
  expect(committee.faults).toEqual([])
})

test('a member that cannot be dialled takes part by dialling out', async () => {
  const committee = await TestCommittee.start(4, { down: [0, 1] })
  await committee.start(1, {}, { addresses: { listen: [] } })
  expect(new Set(await committee.agree('outbound only')).size).toBe(1)
})

test('a member that stops reading holds nobody up, and its requests are refused', async () => {
  const committee = await TestCommittee.start(4, { maxValueSize: 1_000_000, down: [3], service: shared })
  const impostor = await startImpostor(committee, 3)
  await stopReading(impostor.node)
  const requests = await impostor.open(0, FETCH)
  for (let round = 0; round < 4; round++) {
    await Promise.all(
      committee.services.map((service) => service.propose(`${round}`, new Uint8Array(1_000_000))),
    )
  }
  const received = () => committee.services[0].status().traffic.fetch.messagesReceived
  const before = received()
  for (let request = 0; request < 200; request++) requests.send(frame(FETCH, '0', { ask: true }))

  await eventually(() => expect(received()).toBeGreaterThanOrEqual(before + 200))
  const { refusedRequests, traffic } = committee.services[0].status()
  expect(refusedRequests).toBeGreaterThan(180)
  expect(traffic.fetch.bytesSent).toBeLessThan(20_000_000)
  expect(
    (await Promise.all(committee.services.map((service) => service.propose('after', bytes('ok'))))).length,
  ).toBe(3)
})
