import { encode as varint } from 'uint8-varint'
import { concat } from 'uint8arrays/concat'
import { expect, test } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { maxFrameSize } from '../../protocols/core/frame.ts'
import { ELECTION } from '../../protocols/election/election.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { HALTING } from '../../protocols/halting/halting.ts'
import { HASH_RETRIEVAL } from '../../protocols/hash/retrieval.ts'
import { dealCommittee, mvba } from '../../src/index.ts'
import { LINK } from '../../src/network/discovery.ts'
import { bytes, eventually, startHost, TestCommittee, text } from '../support/committee.js'
import { frame, prefixed, startImpostor } from '../support/impostor.js'

const MAX_VALUE_SIZE = 100_000

/** Members 0 to 2 are honest, and member 0 alone has proposed in the instance `open`. */
async function withImpostor() {
  const service = { streams: 'shared' }
  const committee = await TestCommittee.start(4, { maxValueSize: MAX_VALUE_SIZE, down: [3], service })
  committee.services[0].propose('open', bytes('open by 0')).catch(() => {})
  return { committee, impostor: await startImpostor(committee, 3) }
}

const election = (options) => frame(ELECTION, 'open', { election: true }, options)
const tooLong = maxFrameSize(ABBA, MAX_VALUE_SIZE) + 1
const hugeShare = { root: new Uint8Array(32), symbol: new Uint8Array(MAX_VALUE_SIZE) }

test.each([
  ['bytes that are no envelope', ABBA, [prefixed(Uint8Array.of(255, 255, 255))], 'malformed'],
  ['an empty frame', ABBA, [prefixed(new Uint8Array(0))], 'malformed'],
  ['a body that is no message', ABBA, [frame(ABBA, 'open', Uint8Array.of(8))], 'malformed'],
  ['an endless length', ABBA, [new Uint8Array(6).fill(255)], 'malformed'],
  ['an ID of 257 bytes', ELECTION, [frame(ELECTION, 'x'.repeat(257), { election: true })], 'malformed'],
  ['the same frame twice', ELECTION, [election(), election()], 'repeated'],
  ['a second message in one slot', ELECTION, [election(), election({ number: 2 })], 'repeated'],
  ['a set that does not exist', ELECTION, [election({ p: 9 })], 'misplaced'],
  ['a frame past the limit', ABBA, [varint(tooLong), new Uint8Array(tooLong)], 'oversized'],
  [
    'a symbol of too large a value',
    HASH_RETRIEVAL,
    [frame(HASH_RETRIEVAL, 'open', hugeShare, { theta: 0 })],
    'oversized',
  ],
  ['a forged peer record', LINK, [frame(LINK, '', { peerRecord: bytes('forged') })], 'invalid'],
])('%s is dropped and reported, and the others decide', async (_, protocol, parts, kind) => {
  const { committee, impostor } = await withImpostor()
  ;(await impostor.open(0, protocol)).send(concat(parts))
  await eventually(() => expect(committee.faults).toMatchObject([{ by: 0, kind, protocol: protocol.name }]))
  expect(committee.faults[0].peerId.equals(impostor.node.peerId)).toBe(true)
  expect(new Set(await committee.agree('open')).size).toBe(1)
})

test('a stream goes on after a bad frame, and a copy marked as resent is no fault', async () => {
  const { committee, impostor } = await withImpostor()
  const stream = await impostor.open(0, ELECTION)
  stream.send(concat([varint(tooLong), new Uint8Array(tooLong), election(), election({ resent: true })]))
  stream.send(election({ p: 9, number: 2 }))
  await eventually(() => expect(committee.faults.map(({ kind }) => kind)).toEqual(['oversized', 'misplaced']))
  expect(committee.faults[1].id).toBe('open')
})

test('one member can neither open an instance nor pass off a decision', async () => {
  const { committee, impostor } = await withImpostor()
  const waited = committee.services[0].decision('forged')
  ;(await impostor.open(0, HALTING)).send(frame(HALTING, 'forged', { decided: true }))
  const lies = [{ halted: true }, { value: bytes('forged') }].map((message) =>
    frame(FETCH, 'forged', message),
  )
  ;(await impostor.open(0, FETCH)).send(concat(lies))
  await eventually(() => expect(committee.services[0].status().traffic.fetch.messagesReceived).toBe(2))
  expect(committee.services[0].status().instances.map(({ id }) => id)).toEqual(['open'])

  const [decided] = await committee.agree('forged')
  expect(text((await waited).value)).toBe(decided)
})

test("another committee's frames never count, and status names its fingerprint", async () => {
  const committee = await TestCommittee.start(4, { down: [3] })
  await committee.leaveOnly([0, 1])
  const other = await dealCommittee({ members: committee.committee.members })
  const { peerId } = other.committee.members[2]
  const services = { mvba: mvba({ committee: other.committee, keyShare: other.keyShares.get(peerId) }) }
  const foreign = await startHost(committee.keys[2], { services })
  await foreign.dial(committee.nodes[0].getMultiaddrs())
  for (const service of [...committee.services, foreign.services.mvba]) {
    service.propose('x', bytes('x')).catch(() => {})
  }

  await eventually(() => {
    expect(committee.services[0].status()).toMatchObject({
      links: [
        { state: 'connected' },
        { peerId, state: 'foreign', fingerprint: other.committee.fingerprint },
        { state: 'missing', error: 'no address is known' },
      ],
      instances: [{ id: 'x', waitingFor: '2 of 3 proposals' }],
    })
  })
  expect(committee.faults[0]).toMatchObject({ kind: 'misplaced' })
})
