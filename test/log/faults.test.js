import { concat } from 'uint8arrays/concat'
import { expect, test } from 'vitest'
import { frameHead, note } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { HALTING } from '../../protocols/halting/halting.ts'
import { encodeBatch, MAX_BATCH_ENTRIES, splitIntoBatches } from '../../src/log/batch.ts'
import { LOG } from '../../src/log/gossip.ts'
import { FETCH_WINDOW, KNOWN_BURST, OWN_QUOTA, PEER_QUOTA } from '../../src/log/limits.ts'
import { range } from '../../src/simulator/collections.ts'
import { stopClock } from '../service/clock.js'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'
import { prefixed, startImpostor, stopReading } from '../support/impostor.js'
import { readAll, readTexts, settled } from './helpers.js'

const entries = (texts) => texts.map((words) => ({ value: bytes(words) }))
const framed = (id, outgoing) => prefixed(concat([frameHead(id, outgoing, false), outgoing.body]))
const gossip = (message) => framed('', note(LOG, 0, message))

/** Member 3 is the impostor, with a stream of the log's to member 0. */
async function start({ down = [], maxValueSize, predicate } = {}) {
  const service = { streams: 'shared', predicate }
  const committee = await TestCommittee.start(4, { down: [...down, 3], maxValueSize, service })
  const impostor = await startImpostor(committee, 3)
  return { committee, impostor, stream: await impostor.open(0, LOG) }
}

test('entries that one member alone got from a sender that then died reach every log', async () => {
  const { committee, impostor, stream } = await start()
  stream.send(gossip({ entries: encodeBatch(entries(['a', 'b', 'c'])) }))
  await eventually(() => expect(committee.services[0].status().log).not.toEqual({ length: 0, waiting: 0 }))
  await impostor.node.stop()
  for (const member of committee.services)
    expect((await readTexts(member, 3)).sort()).toEqual(['a', 'b', 'c'])
})

test('a peer that sends an invalid entry, or no batch, is reported, and opens no slot', async () => {
  const predicate = (value) => text(value) !== 'bad'
  const { committee, impostor, stream } = await start({ down: [1, 2], maxValueSize: 100, predicate })
  stream.send(gossip({ entries: encodeBatch(entries(['bad'])) }))
  stream.send(gossip({ entries: Uint8Array.of(0, 0, 0, 9) }))
  stream.send(gossip({ entries: encodeBatch(entries(['x'.repeat(97)])) }))
  await eventually(() => expect(committee.faults).toHaveLength(3))

  expect(committee.faults.map(({ kind }) => kind).sort()).toEqual(['invalid', 'malformed', 'oversized'])
  for (const { peerId, protocol } of committee.faults) {
    expect([`${peerId}`, protocol]).toEqual([`${impostor.node.peerId}`, 'log'])
  }
  expect(committee.services[0].status()).toMatchObject({ instances: [], log: { waiting: 0 } })
})

test('old entries, false claims and frames for far slots set nothing going', async () => {
  const { committee, impostor, stream } = await start()
  const [member] = committee.services
  await member.append(bytes('old'))
  await settled(committee)

  stream.send(gossip({ slots: 2 ** 50, entries: encodeBatch(entries(['old'])), again: true }))
  stream.send(gossip({ entries: Uint8Array.of(1) }))
  const halting = await impostor.open(0, HALTING)
  for (const id of ['l1', 'l1000000', 'l01']) {
    halting.send(framed(id, { ...note(HALTING, 0, { decided: true }), number: 1 }))
  }
  // The last frame of each stream is malformed, which shows that the others have been read.
  await eventually(() => expect(committee.faults).toHaveLength(2))
  expect(member.status()).toMatchObject({ instances: [], log: { length: 1, waiting: 0 } })
  expect(await member.append(bytes('new'))).toBe(1)
})

test('a member that is behind opens a window of slots and one more, though t + 1 send for them all', async () => {
  const committee = await TestCommittee.start(4, { down: [1, 2, 3], service: { streams: 'shared' } })
  const status = () => committee.services[0].status()
  const notices = range(100).map((slot) => framed(`l${slot}`, note(FETCH, 0, { halted: true })))
  for (const member of [2, 3]) {
    const impostor = await startImpostor(committee, member)
    ;(await impostor.open(0, FETCH)).send(concat(notices))
  }
  await eventually(() => expect(status().traffic.fetch.messagesReceived).toBe(200))
  expect(status().instances.map(({ id }) => Number(id))).toEqual(range(FETCH_WINDOW + 1))
})

test.each([
  ['many small entries', 8, PEER_QUOTA.entries],
  ['large entries', PEER_QUOTA.bytes / 4, 4],
])(
  'a flood of %s fills only its own part of the pool, also while the predicate runs',
  async (_, size, room) => {
    const gate = Promise.withResolvers()
    let calls = 0
    const { committee, stream } = await start({ down: [1, 2], predicate: () => ++calls && gate.promise })
    const flood = entries(range(2 * room).map((number) => `${number}`.padEnd(size)))
    for (const batch of splitIntoBatches(flood, 2 ** 20)) stream.send(gossip({ entries: batch }))
    stream.send(gossip({ entries: Uint8Array.of(1) }))
    await eventually(() => expect(committee.faults).toHaveLength(1))
    expect(calls).toBe(room)

    gate.resolve(true)
    const [member] = committee.services
    member.append(bytes('own')).catch(() => {})
    await eventually(() => expect(member.status().log.waiting).toBe(room + 1))
  },
)

test('a member asks again for the entries that it had to drop', async () => {
  const gate = Promise.withResolvers()
  const service = { streams: 'shared', predicate: () => gate.promise }
  const committee = await TestCommittee.start(4, { down: [3], service })
  const impostor = await startImpostor(committee, 3)
  const flood = entries(range(PEER_QUOTA.entries + 10).map(String))
  const send = (part) => {
    for (const batch of splitIntoBatches(part, 2 ** 20)) stream.send(gossip({ entries: batch }))
  }
  // It takes every stream, and answers like an honest sender once some of the flood is in the log.
  const again = note(LOG, 0, { again: true }).body
  const protocols = committee.nodes[0].getProtocols().filter((id) => id.startsWith('/ocior/'))
  await impostor.node.handle(protocols, (inbound) => {
    inbound.addEventListener('message', ({ data }) => {
      const asks = inbound.protocol === LOG.id && Buffer.from(data.subarray()).includes(again)
      if (asks && committee.services[0].status().traffic.halting.messagesSent > 0) send(flood.slice(-10))
    })
  })
  const stream = await impostor.open(0, LOG)
  send(flood)
  stream.send(gossip({ entries: Uint8Array.of(1) }))
  await eventually(() => expect(committee.faults).toHaveLength(1))

  gate.resolve(true)
  await eventually(() => expect(committee.services[1].status().log.length).toBe(flood.length))
})

test('a flood of known entries is cut short, and what it hid is asked for after a pause', async () => {
  const advance = stopClock()
  const predicate = (value) => text(value) !== 'bad'
  const committee = await TestCommittee.start(2, { down: [1], service: { streams: 'shared', predicate } })
  const [member] = committee.services
  const impostor = await startImpostor(committee, 1)
  await stopReading(impostor.node)
  const stream = await impostor.open(0, LOG)
  const sent = () => member.status().traffic.log.messagesSent
  // The greeting, and the request that follows it on a new link.
  await eventually(() => expect(sent()).toBe(2))

  // The pool stays empty, so only the wish to ask again keeps the log's timer running.
  const copies = gossip({ entries: encodeBatch(entries(Array(MAX_BATCH_ENTRIES).fill('bad'))) })
  stream.send(concat(Array((2 * KNOWN_BURST) / MAX_BATCH_ENTRIES).fill(copies)))
  stream.send(gossip({ entries: encodeBatch(entries(['hidden'])) }))
  await eventually(() => expect(member.status().traffic.log.messagesReceived).toBe(9))
  await new Promise(setImmediate)
  expect([sent(), member.status().log.waiting]).toEqual([2, 0])

  advance(2000)
  await eventually(() => expect(sent()).toBe(3))
  stream.send(gossip({ entries: encodeBatch(entries(['hidden'])) }))
  await eventually(() => expect(member.status().log.waiting).toBe(1))
})

test('a member that gets a link gets the entries that were waiting', async () => {
  const committee = await TestCommittee.start(4, { down: [1, 2, 3], service: { streams: 'shared' } })
  const count = OWN_QUOTA.entries + 10
  const appended = range(count).map((number) => committee.services[0].append(bytes(`${number}`)))
  const second = await committee.start(1)
  await eventually(() => expect(second.status().log.waiting).toBe(OWN_QUOTA.entries))

  await committee.start(2)
  await Promise.all(appended)
  expect(await readAll(committee.services[0])).toHaveLength(count)
})
