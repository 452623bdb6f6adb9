import { readFileSync } from 'node:fs'
import { fromString } from 'uint8arrays/from-string'
import { describe, expect, test } from 'vitest'
import { sha256, sha256Leaf } from '#sha256'
import { encodeList } from '../../src/log/batch.ts'
import { NO_HASH, pack } from '../../src/log/fields.ts'
import { Lasting } from '../../src/log/lasting.ts'
import { BOUNDS } from '../../src/log/limits.ts'
import { termsOf } from '../../src/log/ports.ts'
import { Replica } from '../../src/log/replica.ts'
import { Upgrade } from '../../src/log/upgrade.ts'
import { range } from '../../src/simulator/collections.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'
import { MapStore, readTexts, settled } from './helpers.js'

function fixture(name) {
  const stored = JSON.parse(readFileSync(new URL(`../fixtures/log/${name}.json`, import.meta.url)))
  return Object.entries(stored).map(([key, hex]) => [key, fromString(hex, 'hex')])
}

const listOf = (texts) => encodeList(texts.map(bytes))

/** A store as format 1 left it, with a slot for each list of new entries. */
async function oldStore({ committee }, member, slots, entries = []) {
  const format = { version: 1, committee: committee.fingerprint, peerId: committee.members[member].peerId }
  const store = new MapStore([['format', bytes(JSON.stringify(format))], ...entries])
  const ledger = new Ledger(store)
  for (const [slot, texts] of slots.entries()) {
    ledger.put(`decision/l${slot}`, listOf(texts))
    ledger.put(`decided/l${slot}`, bytes(''))
    ledger.put(
      'log/head',
      pack([
        [slots.length, 6],
        [slots.flat().length, 6],
      ]),
    )
  }
  await new Promise((resolve) => ledger.afterWrite(resolve))
  return store
}

async function startOld(logs) {
  const committee = await TestCommittee.deal(logs.length)
  for (const [member, slots] of logs.entries()) {
    await committee.start(member, { streams: 'shared', store: await oldStore(committee, member, slots) })
  }
  return committee
}

test('a member that was behind at the upgrade fetches the old slots, and the log goes on', async () => {
  const slots = [['a', 'b'], [], ['c']]
  const committee = await startOld([slots, slots, slots, slots.slice(0, 1)])
  const late = committee.services[3]
  expect(await Promise.all(['c', 'd'].map((entry) => late.append(bytes(entry))))).toEqual([2, 3])
  await settled(committee)
  for (const member of committee.services) expect(await readTexts(member, 4)).toEqual([...'abcd'])
  expect(committee.faults).toEqual([])
})

test.each([
  ['as long as theirs', [['x'], ['b']]],
  ['shorter', [['x']]],
  ['longer', [['x'], ['b'], ['c']]],
])("an idle member whose log differs from the others' and is %s stops, and they go on", async (_, odd) => {
  const slots = [['a'], ['b']]
  const { services } = await startOld([slots, slots, slots, odd])
  await eventually(() => expect(services[3].status().failure).toMatch(/the log/))
  for (const member of services.slice(0, 3)) expect(member.status().failure).toBeUndefined()
})

describe('a list of format 1 in an open slot', () => {
  async function upgraded(opener) {
    const member = { protocol: 'hash', n: 4, self: 0, fingerprint: NO_HASH, maxValueSize: 20, hash: sha256 }
    const terms = termsOf(member, { hashLeaf: sha256Leaf, bounds: BOUNDS, salt: 1, firstRound: 0 })
    const ledger = new Ledger()
    if (opener !== undefined) ledger.put('log/opener', bytes(opener))
    const replica = new Replica(terms, { disk: ledger }, new Lasting(terms, { disk: ledger }))
    const predicate = (value) => !text(value).startsWith('bad')
    const upgrade = new Upgrade({ terms, ledger, replica, maxValueSize: 20, predicate })
    await upgrade.run()
    return { replica, judge: (texts) => upgrade.judge(0, listOf(texts)) }
  }

  test('is judged as before, until a slot decides a cut', async () => {
    const { replica, judge } = await upgraded('mine')
    expect(await Promise.all([[], ['a'], ['a', 'bad'], ['x'.repeat(17)]].map(judge))).toEqual([
      true,
      true,
      false,
      false,
    ])
    replica.history.apply([])
    expect(await judge(['a'])).toBe(false)
  })

  test("is judged by its form once the predicate refuses the member's own old proposal", async () => {
    expect(await (await upgraded('bad of mine')).judge(['bad'])).toBe(true)
  })
})

test('a log stored in format 2 is read, offers its last batch again, and goes on', async () => {
  const committee = await TestCommittee.deal(1)
  const store = await oldStore(committee, 0, [], fixture('store-2'))
  const member = await committee.start(0, { store })
  const texts = ['one', '', 'two', 'three', 'four', 'unlogged']
  expect(await readTexts(member, texts.length)).toEqual(texts)
  expect(await Promise.all([...texts, 'new'].map((entry) => member.append(bytes(entry))))).toEqual(range(7))
})
