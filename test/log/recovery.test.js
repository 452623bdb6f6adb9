import { readFileSync } from 'node:fs'
import { fromString } from 'uint8arrays/from-string'
import { describe, expect, test } from 'vitest'
import { FETCH_WINDOW } from '../../src/log/limits.ts'
import { range } from '../../src/simulator/collections.ts'
import { bytes, eventually, TestCommittee } from '../support/committee.js'
import { MapStore, readAll, readTexts, SIZES, settled } from './helpers.js'

async function withStores(n, options) {
  const stores = range(n).map(() => new MapStore())
  const service = (member) => ({ streams: 'shared', store: stores[member] })
  const committee = await TestCommittee.start(n, { ...options, service })
  const restart = async (member, store = stores[member]) => {
    await committee.nodes[member]?.stop()
    return committee.start(member, { streams: 'shared', store })
  }
  return { committee, stores, restart }
}

async function appendSingly(service, texts) {
  for (const entry of texts) await service.append(bytes(entry))
}

describe.each(Object.entries(SIZES))('under %s', (protocol, n) => {
  test('a member that was away catches up with an idle committee, and again after losing its store', async () => {
    const { committee, restart } = await withStores(n, { protocol, down: [1] })
    const texts = range(protocol === 'hash' ? FETCH_WINDOW + 4 : 3).map(String)
    await appendSingly(committee.services[0], texts)
    await settled(committee)

    const late = await restart(1)
    await eventually(() => expect(late.status().log.length).toBe(texts.length))
    await settled(committee)

    const wiped = await restart(1, new MapStore())
    const indices = await Promise.all(['2', 'new'].map((entry) => wiped.append(bytes(entry))))
    expect(indices).toEqual([2, texts.length])
    expect(await readTexts(wiped, texts.length + 1)).toEqual([...texts, 'new'])
    expect(committee.faults).toEqual([])
  })
})

test('a crash between deciding a slot and indexing it loses nothing', async () => {
  const { committee, stores, restart } = await withStores(1)
  await committee.services[0].append(bytes('a'))
  stores[0].refuses = (changes) => changes.has('log/state')
  await expect(committee.services[0].append(bytes('b'))).rejects.toThrow(/the power is off/)
  expect(stores[0].map.has('decision/l1')).toBe(true)

  stores[0].refuses = () => false
  const member = await restart(0)
  expect(await readTexts(member, 2)).toEqual(['a', 'b'])
  expect(await member.append(bytes('b'))).toBe(1)
})

test('a member that restarts alone with a batch offers it again', async () => {
  const { committee, stores, restart } = await withStores(4, { down: [1, 2, 3] })
  const lost = committee.services[0].append(bytes('opener')).catch(({ name }) => name)
  await eventually(() => expect(stores[0].map.has('log/shelf/0')).toBe(true))
  for (const member of range(4)) await restart(member)

  expect(await lost).toBe('NotRunningError')
  expect(await readTexts(committee.services[3], 1)).toEqual(['opener'])
  await settled(committee)
})

test('neither a start nor a reader of the last entry reads the whole log', async () => {
  const { committee, stores, restart } = await withStores(1)
  const readsAt = async (length) => {
    await appendSingly(committee.services[0], range(length).map(String))
    await committee.nodes[0].stop()
    stores[0].reads = 0
    expect(await readAll(await restart(0), { from: length - 1 })).toEqual([[length - 1, `${length - 1}`]])
    return stores[0].reads
  }
  const few = await readsAt(10)
  expect(await readsAt(100)).toBeLessThanOrEqual(few)
})

describe('a log stored in format 1', () => {
  const fixture = JSON.parse(readFileSync(new URL('../fixtures/log/store-1.json', import.meta.url)))
  const stored = Object.entries(fixture).map(([key, hex]) => [key, fromString(hex, 'hex')])

  /** A new committee's member, with the fixture beside its own format record. */
  async function open(entries) {
    const { committee, stores, restart } = await withStores(1)
    await committee.nodes[0].stop()
    const store = new MapStore([...stores[0].map, ...entries])
    return { store, member: await restart(0, store) }
  }

  test('is read, and goes on', async () => {
    const { member } = await open(stored)
    expect(await readAll(member)).toEqual([
      [0, 'one'],
      [1, ''],
      [2, 'two'],
    ])
    expect([await member.append(bytes('two')), await member.append(bytes('three'))]).toEqual([2, 3])
  })

  test('becomes what its decisions alone give, and nothing of the old index stays', async () => {
    const [upgraded, derived] = [
      await open(stored),
      await open(stored.filter(([key]) => !key.startsWith('log/'))),
    ]
    await readTexts(derived.member, 3)
    const own = ({ store }) => new Map([...store.map].filter(([key]) => /^(log|decision)\//.test(key)))
    expect(own(upgraded)).toEqual(own(derived))
  })

  test('is upgraded after a crash in any write of the upgrade', async () => {
    const { committee, stores, restart } = await withStores(1)
    await committee.nodes[0].stop()
    for (const key of ['log/state', 'log/head']) {
      const store = new MapStore([...stores[0].map, ...stored])
      store.refuses = (changes) => changes.has(key)
      await expect(restart(0, store)).rejects.toThrow(/the power is off/)
      store.refuses = () => false
      expect(await readTexts(await restart(0, store), 3)).toEqual(['one', '', 'two'])
    }
  })

  test('is reported as damaged if a decision is gone', async () => {
    const opening = open(stored.filter(([key]) => key !== 'decision/l1'))
    await expect(opening).rejects.toThrow(/damaged: the batch of the log's slot 1 is missing/)
  })
})
