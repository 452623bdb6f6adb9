/** An outbox on a model of a line, with a clock of its own. */
import { expect, onTestFinished, test, vi } from 'vitest'
import { Outbox } from '../../src/network/outbox.ts'
import { afterReads } from '../../src/platform/after-reads.ts'
import '../../src/platform/with-resolvers.ts'

const VOTE = { name: 'vote', id: 'vote', numbered: true }
const BULK = { name: 'bulk', id: 'bulk', numbered: false, bulk: true }

/** The line takes all that is written, as a large socket buffer does, and carries it in order. */
async function outboxOn(bytesPerSecond, tripMs) {
  const line = {
    bytesPerSecond,
    now: 0,
    freeAt: 0,
    carried: { vote: 0, bulk: 0 },
    longestQueue: 0,
    drains: 0,
  }
  const answers = []
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => line.now)
  onTestFinished(() => clock.mockRestore())
  const newStream = async (id) => {
    const stream = Object.assign(new EventTarget(), { status: 'open', writeBufferLength: 0 })
    stream.send = ({ length }) => {
      line.freeAt = Math.max(line.freeAt, line.now) + (1000 * length) / line.bytesPerSecond
      line.longestQueue = Math.max(line.longestQueue, line.freeAt - line.now)
      line.carried[id] += length
      stream.dispatchEvent(new Event('idle'))
    }
    return stream
  }
  const probe = (answered) => answers.push({ at: Math.max(line.freeAt, line.now) + tripMs, answered })
  const outbox = new Outbox(
    { connection: { newStream, multiplexer: '/yamux/1.0.0' }, probe },
    {
      streams: 'tuple',
      greeting: new Uint8Array(0),
      maxOpening: 8,
      maxBacklog: 2 ** 26,
      firstWindow: 2 ** 15,
      bulkDrained: () => line.drains++,
    },
  )
  const route = (protocol) => ({ protocol, p: 1, theta: 0 })
  for (const protocol of [VOTE, BULK]) outbox.prepare('id', route(protocol))
  // The first stream of a connection opens alone.
  for (let turn = 0; turn < 3; turn++) await new Promise(afterReads)
  const send = (protocol, size) =>
    outbox.send('id', new Uint8Array(0), { ...route(protocol), body: new Uint8Array(size) })
  /** Runs until the line's clock shows `ms`, or nothing is on its way. */
  const runUntil = async (ms) => {
    for (await null; answers[0]?.at <= ms; await null) {
      line.now = answers[0].at
      answers.shift().answered()
    }
  }
  return { line, outbox, send, runUntil }
}

test('bulk fills a slow line, and a vote waits neither for the queue nor for the line', async () => {
  const { line, outbox, send, runUntil } = await outboxOn(200_000, 40)
  send(BULK, 4_000_000)
  await runUntil(10_000)
  expect(line.carried.bulk).toBeGreaterThan(0.95 * 2_000_000)
  expect(outbox.bulkQueued).toBe(4_000_000 - line.carried.bulk)
  expect([outbox.congested, outbox.empty]).toEqual([false, true])
  send(VOTE, 20)
  await null
  expect(line.carried.vote).toBe(20)
  expect(line.longestQueue).toBeLessThan(400)

  const { drains } = line
  await runUntil(30_000)
  expect([line.carried.bulk, outbox.bulkQueued]).toEqual([4_000_000, 0])
  expect(line.drains).toBeGreaterThan(drains)
})

test('bulk fills a fast line that is far away', async () => {
  const { line, send, runUntil } = await outboxOn(10_000_000, 200)
  for (let count = 0; count < 50; count++) send(BULK, 1_000_000)
  await runUntil(5000)
  expect(line.carried.bulk).toBeGreaterThan(35_000_000)
})

test('bulk past the backlog is refused, and a vote is not', async () => {
  const { send } = await outboxOn(1000, 40)
  expect([send(BULK, 2 ** 26), send(BULK, 1), send(VOTE, 1)]).toEqual([true, false, true])
})

test.each([20_000, 200_000, 2_000_000])(
  'a large frame at %i bytes a second leaves a ping time for two round trips',
  async (rate) => {
    const { line, send, runUntil } = await outboxOn(rate, 100)
    send(VOTE, 4_000_000)
    await runUntil(Number.POSITIVE_INFINITY)
    expect(line.carried.vote).toBe(4_000_000)
    expect(line.longestQueue).toBeLessThan(2400)
    expect(line.freeAt).toBeLessThan(500 + (1.05 * 4e9) / rate)
  },
)

test('a line that turns slow has a short queue again soon', async () => {
  const { line, send, runUntil } = await outboxOn(2_000_000, 20)
  for (let count = 0; count < 20; count++) send(BULK, 1_000_000)
  await runUntil(3000)
  line.bytesPerSecond = 200_000
  await runUntil(10_000)
  line.longestQueue = 0
  await runUntil(20_000)
  expect(line.longestQueue).toBeGreaterThan(0)
  expect(line.longestQueue).toBeLessThan(400)
})
