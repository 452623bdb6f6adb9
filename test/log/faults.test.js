import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { expect, test } from 'vitest'
import { sha256, sha256Leaf } from '#sha256'
import { frameHead, note } from '../../protocols/core/frame.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { HALTING } from '../../protocols/halting/halting.ts'
import { leafOf, makeBatch } from '../../src/log/batch.ts'
import { certify, encodeCut, statementOf } from '../../src/log/cut.ts'
import { NO_HASH } from '../../src/log/fields.ts'
import { FETCH_WINDOW } from '../../src/log/limits.ts'
import { LANE, LOG } from '../../src/log/wire.ts'
import { range } from '../../src/simulator/collections.ts'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'
import { prefixed, startImpostor } from '../support/impostor.js'
import { readAll, readTexts, settled } from './helpers.js'

const framed = (id, outgoing) => prefixed(concat([frameHead(id, outgoing, false), outgoing.body]))
const head = { slots: 0, length: 0, digest: NO_HASH }
const said = (message) => framed('', note(LOG, 0, { head, ...message }))
const offered = (batch) => framed('', note(LANE, 0, { batch }))

function batchOf(texts, header = {}) {
  const entries = texts.map(bytes).map((value) => ({ value, leaf: leafOf({ hashLeaf: sha256Leaf }, value) }))
  return makeBatch(sha256, { lane: 3, height: 1, parent: NO_HASH, ...header }, entries)
}

/** Member 3 is the impostor, with streams of the log's to member 0. */
async function start({ down = [], maxValueSize, predicate } = {}) {
  const service = { streams: 'shared', predicate }
  const committee = await TestCommittee.start(4, { down: [...down, 3], maxValueSize, service })
  const impostor = await startImpostor(committee, 3)
  return { committee, impostor, log: await impostor.open(0, LOG), lane: await impostor.open(0, LANE) }
}

test('entries that one member alone got from a sender that then died reach every log', async () => {
  const { committee, impostor, lane } = await start()
  lane.send(offered(batchOf(['a', 'b', 'c']).bytes))
  await eventually(() =>
    expect(committee.services[0].status().log).not.toMatchObject({ length: 0, waiting: 0 }),
  )
  await impostor.node.stop()
  for (const member of committee.services) expect(await readTexts(member, 3)).toEqual(['a', 'b', 'c'])
})

test("a peer that sends no batch, another's, or a false certificate is reported, and opens no slot", async () => {
  const predicate = (value) => text(value) !== 'bad'
  const { committee, impostor, log, lane } = await start({ down: [1, 2], maxValueSize: 100, predicate })
  const refused = batchOf(['bad'])
  const forged = certify(
    refused.outline,
    [0, 3].map((member) => [member, new Uint8Array(64)]),
  )
  lane.send(offered(refused.bytes))
  lane.send(offered(batchOf(['good'], { lane: 2 }).bytes))
  lane.send(offered(batchOf(['x'.repeat(97)]).bytes))
  log.send(said({ tips: encodeCut([forged]) }))
  await eventually(() => expect(committee.faults).toHaveLength(3))

  expect(committee.faults.map(({ kind }) => kind).sort()).toEqual(['invalid', 'malformed', 'misplaced'])
  for (const { peerId, protocol } of committee.faults) {
    expect([`${peerId}`, protocol]).toEqual([`${impostor.node.peerId}`, 'log'])
  }
  expect(committee.services[0].status()).toMatchObject({ instances: [], log: { waiting: 0 } })
})

test('old entries, false claims and frames for far slots set nothing going', async () => {
  const { committee, impostor, log, lane } = await start()
  const [member] = committee.services
  await member.append(bytes('old'))
  await settled(committee)

  for (const texts of [['old'], []]) lane.send(offered(batchOf(texts).bytes))
  lane.send(offered(Uint8Array.of(1)))
  log.send(said({ head: { ...head, slots: 2 ** 50, length: 2 ** 50 }, again: true }))
  log.send(said({ tips: Uint8Array.of(1) }))
  const halting = await impostor.open(0, HALTING)
  for (const id of ['l1', 'l1000000', 'l01']) {
    halting.send(framed(id, { ...note(HALTING, 0, { decided: true }), number: 1 }))
  }
  // The last frame of each stream is malformed, which shows that the others have been read.
  await eventually(() => expect(committee.faults).toHaveLength(3))
  expect(member.status()).toMatchObject({ instances: [], log: { length: 1, waiting: 0, behind: 0 } })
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

test('a member that t + 1 peers are far ahead of says how far', async () => {
  const committee = await TestCommittee.start(4, { down: [1, 2, 3], service: { streams: 'shared' } })
  const status = () => committee.services[0].status()
  for (const member of [2, 3]) {
    const impostor = await startImpostor(committee, member)
    ;(await impostor.open(0, LOG)).send(said({ head: { ...head, slots: 1000, length: 1000 * member } }))
  }
  await eventually(() => expect(status().log.behind).toBe(2000))
  expect(status().problems).toContainEqual(expect.objectContaining({ kind: 'behind', blocking: false }))
})

test('a member that gets a link gets the entries that were waiting', async () => {
  const committee = await TestCommittee.start(4, { down: [1, 2, 3], service: { streams: 'shared' } })
  const appended = range(100).map((number) => committee.services[0].append(bytes(`${number}`)))
  const second = await committee.start(1)
  await eventually(() => expect(second.status().log.waiting).toBe(100))

  await committee.start(2)
  expect(await Promise.all(appended)).toEqual(range(100))
  expect(await readAll(committee.services[0])).toHaveLength(100)
})

test('a decided batch that nobody has is named as a blocking problem', async () => {
  const { committee, log } = await start()
  const { outline } = batchOf(['hidden'])
  const statement = statementOf(fromString(committee.committee.fingerprint, 'hex'), outline)
  // As if member 1 had signed it, and had then lost its store.
  const signatures = [1, 3].map((member) => [member, committee.keys[member].sign(statement)])
  log.send(said({ tips: encodeCut([certify(outline, signatures)]) }))
  const problem = { kind: 'behind', blocking: true, message: expect.stringContaining('slot 0 has decided') }
  await eventually(() => expect(committee.services[0].status().problems).toContainEqual(problem))
})
