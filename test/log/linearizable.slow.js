// Concurrent appends and sync() reads at real members, which are killed and cut off meanwhile.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { range } from '../../src/simulator/collections.ts'
import { bytes, eventually, TestCommittee } from '../support/committee.js'
import { MapStore, readTexts } from './helpers.js'

const CALLS_PER_STAGE = 12

/**
 * The pairs of calls that no single order explains. An append takes effect between the lengths
 * `index` and `index + 1`, and a read at the length that it gives. So the log fixes the order, and the
 * history is linearizable just if no call comes before one that had returned when it began.
 */
function inversions(calls) {
  return calls.flatMap((first) =>
    calls
      .filter((second) => first.end < second.start && second.point < first.point)
      .map((second) => [first, second]),
  )
}

test('the check finds a read that misses an acknowledged entry, and allows one that overlaps it', () => {
  const append = { start: 0, end: 2, point: 0.5 }
  expect(inversions([append, { start: 3, end: 4, point: 0 }])).toHaveLength(1)
  expect(inversions([append, { start: 1, end: 4, point: 0 }])).toEqual([])
})

test('appends and sync() reads are linearizable through kills and partitions', async () => {
  const committee = await TestCommittee.deal(4)
  const stores = range(4).map(() => new MapStore())
  const ids = committee.committee.members.map(({ peerId }) => peerId)
  let island = []
  const apart = (member, peer) => island.includes(member) !== island.includes(ids.indexOf(`${peer}`))
  const start = (member) => {
    const connectionGater = {
      denyInboundEncryptedConnection: (peer) => apart(member, peer),
      denyOutboundEncryptedConnection: (peer) => apart(member, peer),
    }
    stores[member].refuses = () => false
    return committee.start(member, { streams: 'shared', store: stores[member] }, { connectionGater })
  }
  const kill = (member) => {
    stores[member].refuses = () => true
    return committee.nodes[member].stop().catch(() => {})
  }
  const cutOff = (members) => {
    island = members
    for (const [member, node] of committee.nodes.entries()) {
      for (const link of node.getConnections())
        if (apart(member, link.remotePeer)) link.abort(new Error('cut'))
    }
  }
  for (const member of range(4)) await start(member)

  const calls = []
  let clock = 0
  let done = false
  const client = async (member, reads) => {
    while (!done) {
      const { mvba } = committee.nodes[member].services
      const call = {
        start: clock++,
        end: Number.POSITIVE_INFINITY,
        entry: reads ? undefined : `entry ${clock}`,
      }
      calls.push(call)
      try {
        call.point = reads ? await mvba.sync() : (await mvba.append(bytes(call.entry))) + 0.5
        call.end = clock++
      } catch (error) {
        expect(['NotRunningError', 'StoreError']).toContain(error.name)
      }
      await sleep(call.point === undefined ? 200 : 50)
    }
  }
  const clients = range(4).flatMap((member) => [client(member, true), client(member, false)])
  const appended = () => calls.filter(({ entry, point }) => entry !== undefined && point !== undefined).length
  const progress = () => {
    const goal = appended() + CALLS_PER_STAGE
    return eventually(() => expect(appended()).toBeGreaterThanOrEqual(goal))
  }
  const stages = [
    () => kill(0),
    () => start(0),
    () => cutOff([1]),
    () => cutOff([2]),
    async () => {
      cutOff([0, 3])
      await Promise.all([1, 3].map(kill))
      for (const member of [1, 3]) await start(member)
      cutOff([])
    },
    async () => {
      await Promise.all(range(4).map(kill))
      for (const member of range(4)) await start(member)
    },
  ]
  for (const stage of stages) {
    await progress()
    await stage()
  }
  await progress()
  done = true
  await Promise.all(clients)

  const log = await readTexts(committee.services[0], await committee.services[0].sync())
  for (const member of committee.services) expect(await readTexts(member, log.length)).toEqual(log)
  for (const call of calls.filter(({ entry }) => entry !== undefined)) {
    if (call.point !== undefined) expect(log[call.point - 0.5]).toBe(call.entry)
    else if (log.includes(call.entry)) call.point = log.indexOf(call.entry) + 0.5
  }
  expect(calls.filter(({ entry, point }) => entry === undefined && point > 0).length).toBeGreaterThan(
    CALLS_PER_STAGE,
  )
  expect(inversions(calls.filter(({ point }) => point !== undefined))).toEqual([])
  expect(committee.faults).toEqual([])
})
