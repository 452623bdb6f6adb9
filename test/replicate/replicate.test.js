// `replicate` over a scripted log, so that each order of events can be had at will.
import { setImmediate as turn } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { Waiters } from '../../src/engine/waiters.ts'
import { PrunedError, StoreError } from '../../src/errors.ts'
import { replicate } from '../../src/replicate/replicate.ts'
import { snapshotDistance } from '../../src/replicate/schedule.ts'
import { ATTACH } from '../../src/service/attachment.ts'
import { bytes, text } from '../support/committee.js'
import { List, numbered } from './helpers.js'

class ScriptedService {
  entries = []
  first = 0
  saved = []
  /** What `append` waits for, once its entry is in the log. */
  acknowledgement
  #growth = new Waiters()

  add(...entries) {
    this.entries.push(...entries)
    this.#growth.resolve('')
  }

  /** As a transfer does. */
  jump(...entries) {
    this.add(...entries)
    this.first = this.entries.length
    this.saved.push({ index: this.first, bytes: bytes(JSON.stringify(this.entries)) })
  }

  async append(entry) {
    if (!this.entries.includes(text(entry))) this.add(text(entry))
    await this.acknowledgement
    return this.entries.indexOf(text(entry))
  }

  async sync() {
    return this.entries.length
  }

  status() {
    return { log: { length: this.entries.length } }
  }

  async *log({ from, signal }) {
    for (let index = from; ; index++) {
      while (index >= this.entries.length) await this.#growth.wait('', signal)
      signal.throwIfAborted()
      if (index < this.first) throw new PrunedError('pruned', this.first)
      yield { index, value: bytes(this.entries[index]) }
    }
  }

  [ATTACH](hooks) {
    this.hooks = hooks
    return {
      latest: () => this.saved.at(-1),
      recover: async () => this.saved.at(-1),
      save: async (index, bytes) => void this.saved.push({ index, bytes }),
      detach() {},
    }
  }
}

async function start(methods = {}, options = {}, service = new ScriptedService()) {
  const machine = Object.assign(new List(), methods)
  const replica = await replicate(service, machine, options)
  onTestFinished(() => replica.stop())
  return { service, machine, replica, submit: (entry, options) => replica.submit(bytes(entry), options) }
}

/** An `apply` that is in the middle of each entry until `open` is called. */
function gated() {
  const { promise, resolve } = Promise.withResolvers()
  return {
    open: resolve,
    async apply(entry) {
      this.items.push('half')
      await promise
      this.items.pop()
      return this.items.push(text(entry))
    },
  }
}

const savedOf = ({ saved }) => saved.map(({ index, bytes }) => [index, JSON.parse(text(bytes)).join('')])

test('each caller gets its own result, even if its entry was applied long before append resolved', async () => {
  const { service, replica, submit } = await start({}, { snapshotEvery: 10 ** 6 })
  const { promise, resolve } = Promise.withResolvers()
  service.acknowledgement = promise
  const results = Promise.all(['a', 'b', 'a'].map((entry) => submit(entry)))
  service.add(...numbered(0, 13_000))
  expect(await replica.sync()).toBe(13_002)
  resolve()
  expect(await results).toEqual([1, 2, 1])
})

test('a retry gets the first result, and a command that is given twice is told so', async () => {
  const { service, machine, replica, submit } = await start({}, { snapshotEvery: 10 ** 6 })
  service.add('through another member')
  await replica.sync()
  expect([await submit('through another member'), await submit('a')]).toEqual([1, 2])
  await expect(submit('a')).rejects.toMatchObject({ name: 'AlreadyAppliedError', index: 1, result: 2 })
  service.add(...numbered(0, 8192))
  await replica.sync()
  await expect(submit('0')).rejects.toMatchObject({
    name: 'AlreadyAppliedError',
    index: 2,
    result: undefined,
  })
  expect([await submit('5000'), machine.applies]).toEqual([5003, 8194])
})

test('an aborted call leaves its result to the retry, and sync waits for an async apply', async () => {
  const gate = gated()
  const { machine, replica, submit } = await start(gate)
  const controller = new AbortController()
  const aborted = submit('a', { signal: controller.signal })
  const read = replica.sync().then(() => [...machine.items])
  await turn()
  controller.abort()
  await expect(aborted).rejects.toMatchObject({ name: 'AbortError' })
  gate.open()
  expect([await read, await submit('a')]).toEqual([['a'], 1])
})

test('a throw in apply goes to its caller alone, and an error that is returned is a result', async () => {
  const { service, submit } = await start({ apply: (entry) => JSON.parse(text(entry)) || new Error('no') })
  service.add('from a faulty member')
  await expect(submit('{')).rejects.toThrow(SyntaxError)
  expect([await submit('7'), await submit('0'), service.hooks.problems()]).toEqual([7, new Error('no'), []])
})

test('a StoreError in apply stops the replica before the entry counts, and is listed', async () => {
  const apply = () => Promise.reject(new StoreError('the disk is full'))
  const { service, replica, submit } = await start({ apply }, { snapshotEvery: 1 })
  const message = expect.stringMatching(/apply entry 0: the disk is full/)
  await expect(submit('a')).rejects.toMatchObject({ message })
  await expect(replica.sync()).rejects.toBe(await replica.stopped)
  expect([replica.applied, service.saved, service.hooks.problems()]).toMatchObject([0, [], [{ message }]])
})

test('a start restores the last snapshot, and has applied the rest when it resolves', async () => {
  const { service, replica } = await start({}, { snapshotEvery: 3 })
  service.add(...'abcdefgh')
  await replica.sync()
  await replica.stop()
  expect(savedOf(service)).toEqual([
    [3, 'abc'],
    [6, 'abcdef'],
  ])
  const { machine } = await start({}, { snapshotEvery: 3 }, service)
  expect(machine).toMatchObject({ items: [...'abcdefgh'], restores: 1, applies: 2 })
})

test('a snapshot on demand is taken at its very index, and never in the middle of an apply', async () => {
  const gate = gated()
  const { service, replica } = await start(gate)
  service.add(...'abcd')
  await turn()
  service.hooks.demand(service.hooks.applied())
  service.hooks.demand(3)
  await turn()
  gate.open()
  await replica.sync()
  for (let twice = 0; twice < 2; twice++) await turn(service.hooks.demand(4))
  expect(savedOf(service)).toEqual([
    [1, 'a'],
    [3, 'abc'],
    [4, 'abcd'],
  ])
})

test('a member that is overtaken by pruning restores, and tells a caller whose result it skipped', async () => {
  const gate = gated()
  const { service, machine, submit } = await start(gate)
  const [first, skipped] = [submit('a'), submit('b').catch((error) => error)]
  await turn()
  service.jump('c')
  gate.open()
  expect([await first, await skipped]).toMatchObject([1, { name: 'AlreadyAppliedError', index: 1 }])
  expect([await submit('d'), machine.items]).toEqual([4, [...'abcd']])
})

test('a snapshot that fails is listed until one succeeds, and the replica goes on', async () => {
  const { service, machine, submit } = await start({}, { snapshotEvery: 1 })
  machine.snapshot = () => 'text'
  await turn(await submit('a'))
  expect(service.hooks.problems()).toMatchObject([{ message: expect.stringMatching(/return a Uint8Array/) }])
  delete machine.snapshot
  await turn(await submit('b'))
  expect([savedOf(service), service.hooks.problems()]).toEqual([[[2, 'ab']], []])
})

test('stop rejects the calls that wait, and resolves only when the machine is at rest', async () => {
  const gate = gated()
  const { service, machine, replica, submit } = await start(gate, { snapshotEvery: 1 })
  const calls = Promise.allSettled([submit('a'), submit('b'), replica.sync()])
  await turn()
  const stopped = replica.stop().then(() => [...machine.items])
  expect((await calls).map(({ reason }) => reason.name)).toEqual(Array(3).fill('NotRunningError'))
  gate.open()
  expect([await stopped, service.saved]).toEqual([['a'], []])
  await expect(submit('c')).rejects.toMatchObject({ name: 'NotRunningError' })
  expect(service.entries).toEqual(['a', 'b'])
})

test('a wrong argument, or a machine that cannot snapshot or restore, fails the start', async () => {
  const service = new ScriptedService()
  await expect(replicate({}, new List())).rejects.toThrow(/node.services.mvba/)
  await expect(replicate(service, { apply() {}, snapshot() {} })).rejects.toThrow(
    /restore must be a function/,
  )
  await expect(start({}, { snapshotEvery: 0 })).rejects.toThrow(/snapshotEvery must be/)
  await expect(start({ snapshot: () => '{}' })).rejects.toThrow(/must return a Uint8Array/)
  service.saved.push({ index: 5, bytes: bytes('{') })
  await expect(start({}, {}, service)).rejects.toThrow(/restore the snapshot of 5 entries/)
})

test('snapshots are closer for large entries, and further apart for a large state', () => {
  const MIB = 2 ** 20
  const cases = [
    [0, 0],
    [3000, MIB],
    [64 * MIB, 0],
    [10, 100 * MIB],
  ]
  expect(cases.map((sizes) => snapshotDistance(...sizes))).toEqual([8192, 2048, 1, 65_536])
})
