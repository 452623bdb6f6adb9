import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { BOUNDS, LINE_QUOTA } from '../../src/log/limits.ts'
import { range } from '../../src/simulator/collections.ts'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'
import { MapStore, readAll, readTexts, SIZES, settled } from './helpers.js'

const shared = { streams: 'shared' }
const named = (name) => expect.objectContaining({ name })

async function alone(service = {}, maxValueSize = undefined) {
  return (await TestCommittee.start(1, { service, maxValueSize })).services[0]
}

describe.each(Object.entries(SIZES))('the log under %s', (protocol, n) => {
  test('entries given to any member are read everywhere at the index that append gave', async () => {
    const service = (member) => ({ streams: member === 0 ? 'tuple' : 'shared' })
    const committee = await TestCommittee.start(n, { protocol, service })
    const { services } = committee
    const readers = services.map((member) => readTexts(member, 62))

    expect(await services[1].append(bytes('first'))).toBe(0)
    const texts = ['', 'first', ...range(60).map((number) => `entry ${number}`), 'entry 0', '']
    const indices = await Promise.all(texts.map((entry, place) => services[place % n].append(bytes(entry))))

    for (const log of await Promise.all(readers)) expect(indices.map((index) => log[index])).toEqual(texts)
    await settled(committee)
    expect(services[0].status().log.length).toBe(62)
    expect(committee.faults).toEqual([])
  })
})

test('an idle committee sends nothing but its addresses', async () => {
  const committee = await TestCommittee.start(4, { service: shared })
  await committee.connected()
  await committee.services[0].append(bytes('one'))
  await settled(committee)
  const traffic = () => committee.services.map((member) => ({ ...member.status().traffic, link: undefined }))
  // A new link is answered on the next tick.
  await eventually(async () => {
    const before = traffic()
    await sleep(1100)
    expect(traffic()).toEqual(before)
  })
})

test('10,000 appends at once all return, and no member checks an entry twice', async () => {
  const ids = new Set()
  let calls = 0
  const predicate = (_, id) => ids.add(id) && ++calls
  const committee = await TestCommittee.start(4, { service: { ...shared, predicate } })
  const [first, second] = committee.services
  const indices = await Promise.all(range(10_000).map((number) => first.append(bytes(`${number}`))))

  expect(indices.toSorted((a, b) => a - b)).toEqual(range(10_000))
  await settled(committee)
  expect(await second.append(bytes('7'))).toBe(indices[7])
  // Fewer if a member fetched a slot, since it does not check what is decided.
  expect(calls).toBeLessThanOrEqual(4 * 10_000)
  expect([...ids]).toEqual([''])
})

test("the log's slots are apart from the app's instances, and from its limit on them", async () => {
  const committee = await TestCommittee.start(4, { service: { ...shared, maxOpenInstances: 2 } })
  const [first] = committee.services
  const heard = []
  for (const type of ['instance', 'decision']) {
    first.addEventListener(type, ({ detail }) => heard.push(detail.id))
  }
  const proposals = ['0', 'l0'].map((id) => first.propose(id, bytes('mine')))
  expect(await first.append(bytes('entry'))).toBe(0)
  expect(heard).toEqual(['0', 'l0'])

  await settledLog(committee)
  for (const id of ['0', 'l0']) {
    await Promise.all(committee.services.map((member) => member.propose(id, bytes('mine'))))
  }
  expect((await Promise.all(proposals)).map(({ value }) => text(value))).toEqual(['mine', 'mine'])
})

function settledLog({ services }) {
  return eventually(() => {
    for (const member of services) {
      expect(member.status().log.length).toBe(1)
      expect(member.status().instances.filter(({ log }) => log)).toEqual([])
    }
  })
}

describe('append', () => {
  test('rejects an invalid or oversized entry without a committee to ask', async () => {
    const predicate = (value) => {
      if (text(value) === 'throw') throw new Error('unreadable')
      return text(value) !== 'bad'
    }
    const { services } = await TestCommittee.start(4, {
      down: [1, 2, 3],
      maxValueSize: 20,
      service: { predicate },
    })
    for (const entry of [bytes('bad'), bytes('throw'), 'text']) {
      await expect(services[0].append(entry)).rejects.toEqual(named('InvalidValueError'))
    }
    await expect(services[0].append(new Uint8Array(17))).rejects.toThrow(/17 bytes.* allows 16/)
    expect(services[0].status().log).toEqual({ length: 0, first: 0, waiting: 0, behind: 0 })
  })

  test('takes entries that each fill a batch, and says so if none can fit', async () => {
    const { services } = await TestCommittee.start(4, { maxValueSize: 5, service: shared })
    const indices = await Promise.all(
      range(4).map((number) => services[number].append(Uint8Array.of(number))),
    )
    expect(indices.toSorted()).toEqual(range(4))
    await expect((await alone({}, 3)).append(bytes(''))).rejects.toThrow(/No entry fits .* at least 4/)
  })

  test('keeps its own copy, and so does a reader', async () => {
    const member = await alone()
    const entry = bytes('abc')
    const appended = member.append(entry)
    entry.fill(0)
    await appended
    for await (const { value } of member.log({ follow: false })) value.fill(0)
    expect(await readAll(member)).toEqual([[0, 'abc']])
  })

  test('waits while its last batch is not certified, refuses when too many wait, and frees the place of an aborted call', async () => {
    const store = new MapStore()
    const [member] = (await TestCommittee.start(4, { down: [1, 2, 3], service: { store } })).services
    const large = (number) => new Uint8Array(BOUNDS.batchBytes).fill(number, 0, 1)
    const append = (number, signal) => member.append(large(number), { signal }).catch(({ name }) => name)
    append(0)
    await eventually(() => expect(store.map.has('log/shelf/0')).toBe(true))

    const places = LINE_QUOTA.bytes / BOUNDS.batchBytes
    const controller = new AbortController()
    const aborted = append(1, controller.signal)
    for (let number = 2; number <= places; number++) append(number)
    expect(await append(100)).toBe('LimitError')
    expect(member.status().log.waiting).toBe(1 + places)

    controller.abort()
    expect(await aborted).toBe('AbortError')
    const last = append(100)
    await member.stop()
    expect(await last).toBe('NotRunningError')
  })
})

describe('log', () => {
  test('starts at any index, and without follow ends at the last entry', async () => {
    const member = await alone()
    expect(await readAll(member)).toEqual([])
    for (const slot of ['abc', 'd', 'ef'])
      await Promise.all([...slot].map((entry) => member.append(bytes(entry))))
    const all = [...'abcdef'].map((entry, index) => [index, entry])
    for (const from of range(8)) expect(await readAll(member, { from })).toEqual(all.slice(from))
    for (const from of [-1, 0.5, '1', Number.NaN]) expect(() => member.log({ from })).toThrow(/whole number/)
  })

  test('waits for an index that is still to come, until it is aborted or the service stops', async () => {
    const member = await alone()
    const controller = new AbortController()
    const next = (options) => member.log(options)[Symbol.asyncIterator]().next()
    const third = next({ from: 2 })
    const aborted = next({ from: 9, signal: controller.signal }).catch(({ name }) => name)
    const stopped = next({ from: 9 }).catch(({ name }) => name)
    for (const entry of 'abc') await member.append(bytes(entry))

    expect((await third).value).toEqual({ index: 2, value: bytes('c') })
    controller.abort()
    await member.stop()
    expect([await aborted, await stopped]).toEqual(['AbortError', 'NotRunningError'])
    expect(() => member.log()).toThrow(/not running/)
  })
})
