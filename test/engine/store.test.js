// How a store can fail under a running member, and what outlasts a restart.
import { cp } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test, vi } from 'vitest'
import { sha256 } from '#sha256'
import { Journal } from '../../src/engine/journal.ts'
import { levelStore } from '../../src/node/index.ts'
import { startMember } from '../../src/node/member.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { stopClock } from '../service/clock.js'
import { bytes, eventually, text } from '../support/committee.js'
import { scratch } from '../support/processes.js'
import { collect, keysOf, named, openAt, warm } from './helpers.js'

async function alone(service) {
  const committee = await warm(1, { service })
  return { node: committee.nodes[0], service: committee.services[0], store: committee.stores[0] }
}

const shown = (words) => [{ kind: 'store', message: expect.stringMatching(words), blocking: true }]
const broken = () => {
  throw new Error('Input/output error')
}

test.each([
  ['write', /A write to the store/, ({ service }) => service.propose('x', bytes('x'))],
  ['entries', /A read of the store/, ({ service }) => collect(service.decisions())],
  ['close', /Closing the store/, ({ node }) => node.stop()],
  ['open', /Opening the store/, ({ node }) => node.stop().then(() => node.start())],
])('a call of %s that hangs is shown until it ends', async (method, words, cause) => {
  const member = await alone()
  const { store, service } = member
  const pass = stopClock()
  const [called, released] = [Promise.withResolvers(), Promise.withResolvers()]
  const real = store[method].bind(store)
  const hang = () => {
    called.resolve()
    return released.promise
  }
  store[method] =
    method === 'entries'
      ? async function* (prefix) {
          await hang()
          yield* real(prefix)
        }
      : (given) => hang().then(() => real(given))
  const work = cause(member)
  await called.promise
  expect(service.status().problems).toEqual([])
  pass(11_000)
  expect(service.status().problems).toEqual(shown(words))
  released.resolve()
  await work
  expect(service.status().problems).toEqual([])
})

test.each([
  ['a write that fails', { write: async () => broken() }, /Cannot write.*Input\/output/],
  ['a write that throws', { write: broken }, /Cannot write.*Input\/output/],
  ['a read that throws', { get: broken }, /Cannot read.*Input\/output/],
  ['a read of other bytes than were written', { get: () => bytes('garbage') }, /damaged.*checksum/],
  ['a listing that throws', { entries: broken }, /Cannot read.*Input\/output/],
])('%s stops the member, which says why', async (_, change, words) => {
  const { store, service } = await alone()
  const failures = []
  service.addEventListener('failure', ({ detail }) => failures.push(detail))
  Object.assign(store, change)
  const work = change.entries ? collect(service.decisions()) : service.propose('x', bytes('x'))
  await expect(work).rejects.toEqual(named('StoreError'))
  await eventually(() => expect(failures).toEqual([named('StoreError')]))
  expect(service.status().problems).toEqual(shown(words))
  await expect(service.abandon('x')).rejects.toEqual(named('StoreError'))
})

test('a store that cannot be closed, or knows of a problem itself, is shown', async () => {
  const { store, service } = await alone()
  store.problems = () => [{ kind: 'store', message: 'Nearly full', blocking: true }]
  expect(service.status().problems).toEqual(shown(/Nearly full/))
  Object.assign(store, { problems: undefined, close: broken })
  await expect(service.stop()).rejects.toEqual(named('StoreError'))
  expect(service.status().problems).toEqual(shown(/Cannot close.*Input\/output/))
})

test('a call ends with the run in which it began, and does nothing in the next', async () => {
  const verdict = Promise.withResolvers()
  const { node, service, store } = await alone({ predicate: (_, id) => id !== 'x' || verdict.promise })
  await service.propose('other', bytes('other'))
  const listing = service.decisions()[Symbol.asyncIterator]()
  await listing.next()
  const proposal = service.propose('x', bytes('stale')).catch((error) => error)
  await node.stop()
  expect(await proposal).toEqual(named('NotRunningError'))
  const starting = node.start()
  verdict.resolve(true)
  await starting
  await expect(listing.next()).rejects.toEqual(named('NotRunningError'))
  expect([openAt(service), keysOf(store, 'journal/')]).toEqual([[], []])
  expect(text((await service.propose('x', bytes('fresh'))).value)).toBe('fresh')
})

test("an instance's age outlasts a restart, whatever the wall clock says", async () => {
  const committee = await warm(2)
  const pass = stopClock()
  const [service] = committee.services
  service.propose('x', bytes('x')).catch(() => {})
  await eventually(() => expect(keysOf(committee.stores[0], 'journal/')).not.toEqual([]))
  pass(90_000)
  await committee.nodes[0].stop()
  vi.setSystemTime(Date.now() - 3_600_000)
  onTestFinished(() => vi.useRealTimers())
  const restarted = await committee.start(0, committee.init(0))
  pass(10_000)
  expect(restarted.status().instances).toEqual([expect.objectContaining({ seconds: expect.closeTo(100, 1) })])
})

async function format1() {
  const dir = await scratch()
  await cp(fileURLToPath(new URL('../fixtures/members/hash', import.meta.url)), dir, { recursive: true })
  const store = levelStore(`${dir}/store`)
  const within = async (use) => {
    await store.open()
    try {
      return await use(store)
    } finally {
      await store.close()
    }
  }
  const version = () => within(() => JSON.parse(text(store.get('format'))).version)
  return { dir, within, version }
}

test('a store of format 1 lists its decisions and their digests, and becomes one of format 3', async () => {
  const { dir, within, version } = await format1()
  await within(async (store) => {
    const journal = new Journal(new Ledger(store, broken))
    expect(await collect(journal.decided('a'))).toEqual(['adone'])
    expect([...journal.digest('adone')]).toEqual([...sha256(bytes('the decision'))])
  })
  expect(await version()).toBe(1)
  await (await startMember(dir, { say: () => {} })).stop()
  expect(await version()).toBe(3)
})

test('a store of format 1 that is refused stays as it was', async () => {
  const { dir, within } = await format1()
  await within((store) => store.write(new Map([['journal/00000000/ahalf done', bytes('garbage')]])))
  const before = await within((store) => collect(store.entries('')))
  await expect(startMember(dir, { say: () => {} })).rejects.toThrow(/damaged/)
  expect(await within((store) => collect(store.entries('')))).toEqual(before)
})
