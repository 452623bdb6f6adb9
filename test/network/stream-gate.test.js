// The gate on a model of a connection, with a clock of its own. test/stacks has the real muxers.
import { setImmediate as turn } from 'node:timers/promises'
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { dropStream, openStream } from '../../src/network/stream-gate.ts'
import '../../src/platform/with-resolvers.ts'

const [YAMUX, MPLEX, QUIC] = ['/yamux/1.0.0', '/mplex/6.7.0', 'quic']

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  onTestFinished(() => vi.useRealTimers())
})

async function pass(ms = 0) {
  await turn()
  vi.advanceTimersByTime(ms)
  await turn()
  await turn()
}

class FakeStream extends EventTarget {
  status = 'open'
  close = vi.fn(async () => {})
  abort = vi.fn(() => this.end())

  end() {
    this.status = 'closed'
    this.dispatchEvent(new Event('close'))
  }
}

/** `asked` has the protocol of each stream that was begun. `answer()` lets all of them open. */
function connectionWith(multiplexer) {
  const [asked, unanswered] = [[], []]
  const newStream = (protocol) => {
    asked.push(protocol)
    return new Promise((resolve) => unanswered.push(resolve))
  }
  const answer = async () => {
    await pass()
    const streams = unanswered.map(() => new FakeStream())
    for (const [at, resolve] of unanswered.splice(0).entries()) resolve(streams[at])
    await pass()
    return streams
  }
  return { multiplexer, status: 'open', newStream, asked, answer }
}

test.each([YAMUX, QUIC])('%s: the first stream opens alone, and then all others at once', async (muxer) => {
  const connection = connectionWith(muxer)
  for (let count = 0; count < 40; count++) void openStream(connection, 'any')
  expect(await connection.answer()).toHaveLength(1)
  expect(await connection.answer()).toHaveLength(39)
})

test("mplex: a second passes from the peer's answer, however late it is, and streams that can wait go last", async () => {
  const connection = connectionWith(MPLEX)
  void openStream(connection, 'spare', { canWait: () => true })
  for (const name of 'abcd') void openStream(connection, name)
  await pass(5000)
  await connection.answer()
  await pass(1000)
  expect(connection.asked).toEqual(['a'])
  await pass(100)
  await connection.answer()
  await pass(1000)
  expect(connection.asked).toEqual(['a', 'b', 'c'])
  await pass(100)
  expect(connection.asked).toEqual(['a', 'b', 'c', 'd', 'spare'])
})

test.each([
  [YAMUX, 512],
  [QUIC, 128],
])('%s: no more than %i streams are open, and one that closes makes room', async (muxer, most) => {
  const connection = connectionWith(muxer)
  for (let count = 0; count < most; count++) void openStream(connection, 'any')
  const [first] = [...(await connection.answer()), ...(await connection.answer())]
  await expect(openStream(connection, 'refused')).rejects.toThrow('does not close its end')
  first.end()
  void openStream(connection, 'let in')
  await pass()
  expect(connection.asked.slice(most)).toEqual(['let in'])
})

test('a call that is given up rejects at once, and leaves neither a stream nor a timer', async () => {
  const connection = connectionWith(MPLEX)
  const ending = new AbortController()
  const calls = ['begun', 'waiting'].map((name) => openStream(connection, name, { signal: ending.signal }))
  await pass()
  ending.abort(new Error('given up'))
  await Promise.all(calls.map((call) => expect(call).rejects.toThrow('given up')))
  const [late] = await connection.answer()
  expect(late.close).toHaveBeenCalled()
  late.end()
  expect([connection.asked, vi.getTimerCount()]).toEqual([['begun'], 0])
})

test('mplex: a stream is reset only if the peer leaves it open for 18 s', async () => {
  const streams = [new FakeStream(), new FakeStream()]
  for (const stream of streams) dropStream(connectionWith(MPLEX), stream, new Error('given up'))
  await pass(17_000)
  streams[0].end()
  await pass(1000)
  expect(streams.map(({ abort }) => abort.mock.calls.length)).toEqual([0, 1])
})
