import { concat } from 'uint8arrays/concat'
import { expect, test } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { COIN } from '../../protocols/coin/coin.ts'
import { HALTING } from '../../protocols/halting/halting.ts'
import { Answers } from '../../src/engine/answers.ts'
import { RESEND, Recovery } from '../../src/engine/recovery.ts'
import { ANSWER_RATE, LOOKUP_RATE, MAX_CONNECTIONS, MAX_STREAMS } from '../../src/limits.ts'
import { levelStore } from '../../src/store/level/store.ts'
import { MapStore } from '../log/helpers.js'
import { eventually, TestCommittee } from '../support/committee.js'
import { frame, startImpostor, stopReading } from '../support/impostor.js'
import { scratch } from '../support/processes.js'
import { stopClock } from './clock.js'

/** Member 0 is honest, and member 1 reads nothing. */
async function withImpostor(service = {}) {
  const committee = await TestCommittee.deal(2, { maxValueSize: 500_000 })
  const connectionManager = { inboundConnectionThreshold: 100 }
  await committee.start(0, { streams: 'shared', ...service }, { connectionManager })
  const impostor = await startImpostor(committee, 1)
  await stopReading(impostor.node)
  return { node: committee.nodes[0], impostor }
}

test("a member's oldest connections are dropped past the limit, but not the one in use", async () => {
  const { node, impostor } = await withImpostor()
  const connections = [await impostor.node.dial(node.getMultiaddrs())]
  await eventually(() => expect(connections[0].streams.length).toBeGreaterThan(0))
  for (let count = 1; count < MAX_CONNECTIONS + 2; count++) {
    connections.push(await impostor.node.dial(node.getMultiaddrs(), { force: true }))
  }
  await eventually(() => {
    const open = connections.map(({ status }) => status === 'open')
    expect(open).toEqual([true, false, false, ...Array(MAX_CONNECTIONS - 1).fill(true)])
  })
})

test("a member's oldest streams are reset past the limit, whatever their sub-protocols", async () => {
  const { impostor } = await withImpostor()
  const streams = []
  for (let count = 0; count < MAX_STREAMS + 2; count++) {
    streams.push(await impostor.open(0, count % 2 ? ABBA : COIN))
  }
  await eventually(() => {
    const open = streams.map(({ status }) => status === 'open')
    expect(open).toEqual([false, false, ...Array(MAX_STREAMS).fill(true)])
  })
})

test('requests for a resend that come during one write to the store do not overrun the backlog', async () => {
  const { node, impostor } = await withImpostor({ store: levelStore(await scratch()) })
  const service = node.services.mvba
  await impostor.greet(0)
  const requests = await impostor.open(0, RESEND)
  const sent = () => service.status().traffic['hash-dispersal'].bytesSent
  service.propose('open', new Uint8Array(500_000)).catch(() => {})
  await eventually(() => expect(sent()).toBeGreaterThan(500_000))

  const request = (_, index) => frame(RESEND, 'open', { open: true, drops: index + 1 })
  requests.send(concat(Array.from({ length: 200 }, request)))
  await eventually(() => expect(sent()).toBeGreaterThan(5_000_000))
  expect(sent()).toBeLessThan(15_000_000)
})

test('frames for halted instances cost no read of the store at first, and a bounded number later', async () => {
  stopClock()
  const store = new MapStore()
  const service = (member) => ({ streams: 'shared', store: member === 0 ? store : undefined })
  const committee = await TestCommittee.start(2, { service })
  await committee.agree('done')
  const status = () => committee.services[0].status()
  await eventually(() => expect(status().instances).toEqual([]))
  await committee.nodes[1].stop()
  const impostor = await startImpostor(committee, 1)
  await stopReading(impostor.node)

  const readsFor = async (count) => {
    const stream = await impostor.open(0, HALTING)
    const received = () => status().traffic.halting.messagesReceived
    const [frames, reads] = [received(), store.reads]
    stream.send(concat(Array(count).fill(frame(HALTING, 'done', { decided: true }))))
    await eventually(() => expect(received()).toBeGreaterThanOrEqual(frames + count))
    return store.reads - reads
  }
  expect(await readsFor(100)).toBeLessThan(10)
  await committee.nodes[0].stop()
  await eventually(() => expect(impostor.node.getConnections()).toEqual([]))
  await committee.start(0, service(0))
  expect(await readsFor(2 * LOOKUP_RATE + 1000)).toBeLessThan(2 * LOOKUP_RATE + 10)
  expect(committee.faults).toEqual([])
})

test('the bitmap in a reply counts against the allowance of the peer that asked for it', () => {
  stopClock()
  const bitmap = new Uint8Array(2 ** 15)
  let sent = 0
  const network = {
    link: () => ({ epoch: 0, outbox: { congested: false } }),
    send: (_, { body }) => (sent += body.length),
  }
  const instance = { receivedFrom: () => bitmap, missingAt: () => [] }
  const served = [undefined, { epoch: 0, drops: 0 }]
  const residents = new Map([['id', { standing: 'speak', phase: 'open', instance, served }]])
  const parts = { member: { n: 2 }, network, residents, room: {}, gate: { isFrozen: () => false } }
  const answers = new Answers({ ...parts, recovery: new Recovery(parts) })
  while (answers.admit(1)) answers.resend(1, 'id', { drops: 0, reply: true })
  expect(sent).toBeGreaterThan(ANSWER_RATE)
  expect(sent).toBeLessThan(2 * ANSWER_RATE)
})
