import { expect, test } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { Room } from '../../src/engine/room.ts'
import { Random } from '../../src/simulator/random.ts'
import { bytes, eventually } from '../support/committee.js'
import { frame, startImpostor, stopReading } from '../support/impostor.js'
import { insist, named, openAt, warm } from './helpers.js'

const resident = (id, n) => ({ id, standing: 'speak', instance: { proposed: true }, held: Array(n).fill(0) })

function roomOf({ n = 4, self = 0, hasSent = () => false, ...limits }) {
  const peerIds = Array.from({ length: n }, (_, member) => `member ${member}`)
  const room = new Room({
    member: { n, self },
    peerIds,
    maxOpenInstances: 1,
    maxOpenBytes: 2 ** 30,
    ...limits,
    hasSent,
  })
  const propose = (id) => {
    try {
      room.takeToPropose(id)
    } catch (error) {
      expect(error.name).toBe('LimitError')
      return undefined
    }
    const entered = resident(id, n)
    room.enter(entered)
    return entered
  }
  return { room, propose }
}

test('whatever the orders and limits, and whatever t members claim, the others decide every ID', () => {
  for (let seed = 0; seed < 60; seed++) {
    const random = new Random(seed)
    const n = 2 + random.below(9)
    const honest = n - Math.floor((n - 1) / 3)
    const ids = Array.from({ length: 30 }, (_, index) => `${index}`)
    const members = Array.from({ length: honest }, (_, self) => ({
      open: new Set(),
      order: ids
        .map((id) => [random.below(1e6), id])
        .sort()
        .map(([, id]) => id),
      ...roomOf({
        n,
        self,
        maxOpenInstances: 1 + random.below(5),
        maxOpenBytes: [8, 2 ** 30][random.below(2)],
        hasSent: (peer, id) =>
          peer !== self && (peer >= honest ? seed % 2 === 0 : members[peer].open.has(id)),
      }),
    }))
    const left = new Set(ids)
    for (let round = 0; round < 3 * ids.length && left.size > 0; round++) {
      for (const [self, { room, propose, open, order }] of members.entries()) {
        for (const id of order.filter((id) => left.has(id) && !open.has(id))) {
          const entered = propose(id)
          if (entered === undefined) continue
          room.charge(entered, self, 1)
          open.add(id)
        }
        for (let peer = 0; peer < n; peer++) {
          const first = peer < honest ? members[peer].room.oldest() : ids[random.below(ids.length)]
          if (peer !== self && first !== undefined) room.noteFirst(peer, first)
        }
      }
      for (const id of ids.filter((id) => members.every(({ open }) => open.has(id)))) {
        left.delete(id)
        for (const { room, open } of members) if (open.delete(id)) room.leave(id)
      }
    }
    expect({ seed, left: [...left] }).toEqual({ seed, left: [] })
  }
})

test("a faulty member uses up its own places past the limit, and nobody else's", () => {
  const { room, propose } = roomOf({
    maxOpenInstances: 3,
    hasSent: (peer, id) => peer === (id === 'honest' ? 1 : 3),
  })
  const admitted = Array.from({ length: 50 }, (_, index) => {
    room.noteFirst(3, `${index}`)
    return propose(`${index}`)
  })
  expect(admitted.filter(Boolean)).toHaveLength(3 + 2)
  expect(propose('honest')).toBeDefined()
})

test("a peer past its share of bytes is refused, large frames first, but not in a member's first", () => {
  const { room, propose } = roomOf({ maxOpenInstances: 9, maxOpenBytes: 600_000 })
  const [own, filled, other] = ['own', 'filled', 'other'].map(propose)
  const [small, large] = [10, 10_000].map((size) => ({ protocol: ABBA, bytes: new Uint8Array(size) }))
  const takes = (into, from) => [small, large].map((one) => room.takeForFrame(into, from, one))

  room.noteFirst(0, room.oldest())
  room.charge(filled, 3, 90_000)
  expect(takes(other, 3)).toEqual([true, false])
  room.charge(filled, 3, 10_000)
  expect([takes(other, 3), takes(other, 2), takes(own, 3)]).toEqual([
    [false, false],
    [true, true],
    [true, true],
  ])
  expect(room.problems()).toEqual([
    { kind: 'limit', message: expect.stringContaining('member 3'), blocking: false },
  ])

  room.leave('filled')
  expect([takes(other, 3), room.problems()]).toEqual([[true, true], []])
})

test('members that fill up in different orders decide all, with one of them down', async () => {
  const committee = await warm(4, { service: (member) => ({ maxOpenInstances: 1 + member }) })
  await committee.nodes[3].stop()
  const ids = Array.from({ length: 9 }, (_, index) => `job ${index}`)
  const orders = committee.services.map((_, member) => [
    ...ids.slice(3 * member),
    ...ids.slice(0, 3 * member),
  ])
  const decisions = await Promise.all(
    committee.services.flatMap((one, at) => orders[at].map((id) => insist(one, id))),
  )
  expect(decisions.map(({ value }) => value)).toEqual(orders.flat().map(bytes))
  expect(committee.faults).toEqual([])
})

test('what a faulty member puts into open instances stops at its share, and the others decide', async () => {
  const committee = await warm(4, { maxValueSize: 100_000, service: { maxOpenBytes: 1_500_000 } })
  await committee.nodes[3].stop()
  const [service] = committee.services
  const ids = Array.from({ length: 12 }, (_, index) => `${index}`)
  for (const id of ids) service.propose(id, bytes(id)).catch(() => {})
  await eventually(() => expect(openAt(service)).toEqual(ids))
  const impostor = await startImpostor(committee, 3)
  await stopReading(impostor.node)
  const stream = await impostor.open(0, FETCH)
  const before = service.status().traffic.fetch.messagesReceived
  for (const id of ids) stream.send(frame(FETCH, id, { value: new Uint8Array(100_000) }))
  await eventually(() => expect(service.status().traffic.fetch.messagesReceived).toBe(before + ids.length))
  expect(service.status().problems).toContainEqual(expect.objectContaining({ kind: 'limit' }))

  await committee.nodes[0].stop()
  const journals = [...committee.stores[0].map].filter(([key]) => key.startsWith('journal/'))
  expect(journals.reduce((sum, [, record]) => sum + record.length, 0)).toBeLessThan(450_000)
  await committee.start(0, committee.init(0))
  for (const values of await Promise.all(ids.map((id) => committee.agree(id))))
    expect(new Set(values).size).toBe(1)
})

test('proposals that wait for the predicate count against the limit in bytes', async () => {
  const predicate = (_, id) => id === 'warm' || new Promise(() => {})
  const [service] = (await warm(1, { service: { predicate, maxOpenBytes: 2000 } })).services
  service.propose('held', new Uint8Array(1000)).catch(() => {})
  await expect(service.propose('next', new Uint8Array(1))).rejects.toEqual(named('LimitError'))
})
