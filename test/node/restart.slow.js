import { cp, readFile } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import { crc32 } from 'node:zlib'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { PROTOCOLS } from '../../protocols/core/group.ts'
import { Journal } from '../../src/engine/journal.ts'
import { Network } from '../../src/network/network.ts'
import { Client } from '../../src/node/api/client.ts'
import { levelStore } from '../../src/node/index.ts'
import { startMember } from '../../src/node/member.ts'
import { MapStore } from '../log/helpers.js'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'
import { scratch } from '../support/processes.js'
import { describeMessage, overhear } from '../support/speech.js'

function listen() {
  const speech = overhear(Network)
  onTestFinished(speech.stop)
  return speech
}

describe.each(PROTOCOLS)('%s', (protocol) => {
  test('a restarted member says what it said before, though its app now proposes something else', async () => {
    const speech = listen()
    const store = levelStore(await scratch())
    const stores = [store, undefined, new MapStore(), new MapStore()]
    const committee = await TestCommittee.start(4, { protocol, service: (at) => ({ store: stores[at] }) })
    await committee.leaveOnly([0, 1])
    const id = 'x'
    for (const service of committee.services) service.propose(id, bytes('first')).catch(() => {})
    await eventually(() => expect(speech.by(0, id)).not.toEqual([]))
    await committee.nodes[0].stop()
    const before = speech.by(0, id)

    const restarted = (await committee.start(0, { store })).propose(id, bytes('second'))
    for (const member of [2, 3]) await committee.start(member, { store: stores[member] })
    const others = committee.services.slice(1).map((service) => service.propose(id, bytes('first')))
    const decisions = await Promise.all([restarted, ...others])
    expect(decisions.map(({ value }) => text(value))).toEqual(Array(4).fill('first'))

    const after = speech.by(0, id).slice(before.length)
    const last = Math.max(...before.map(({ number }) => number))
    const repeated = after.filter(({ number }) => number <= last)
    expect(repeated).not.toEqual([])
    for (const message of repeated) {
      const original = before.find(({ number }) => number === message.number)
      expect(describeMessage({ ...message, to: original.to })).toBe(describeMessage(original))
    }
  })

  test.each(['members', 'members-2'])(
    'the folder in fixtures/%s opens, and replays to the same messages',
    async (folder) => {
      const fixture = fileURLToPath(new URL(`../fixtures/${folder}/${protocol}`, import.meta.url))
      const dir = await scratch()
      await cp(fixture, dir, { recursive: true })
      let replayed
      const { restore } = Journal.prototype
      const spy = vi.spyOn(Journal.prototype, 'restore').mockImplementation(async function (...given) {
        const instances = await restore.apply(this, given)
        replayed = [...instances].map(([id, { sent }]) => [id, sent.map(describeMessage)])
        return instances
      })
      onTestFinished(() => spy.mockRestore())
      onTestFinished((await startMember(dir, { say: () => {} })).stop)

      expect(replayed).toEqual([['ahalf done', JSON.parse(await readFile(`${fixture}.said.json`, 'utf8'))]])
      const client = new Client(dir)
      expect(text(await client.bytes('/v1/decision', { query: { id: 'done' } }))).toBe('the decision')
      expect(await client.json('/v1/log')).toEqual({ index: 0, value: btoa('an entry') })
    },
  )
})

test('a member whose store fails sends nothing that it has not recorded', async () => {
  const speech = listen()
  const store = levelStore(await scratch())
  const committee = await TestCommittee.start(4, { service: (member) => (member === 0 ? { store } : {}) })
  const [unlucky, ...others] = committee.services
  const failures = []
  unlucky.addEventListener('failure', ({ detail }) => failures.push(detail.message))
  store.write = () => Promise.reject(new Error('No space left on device'))

  await expect(unlucky.propose('x', bytes('lost'))).rejects.toMatchObject({ name: 'StoreError' })
  await Promise.all(others.map((service) => service.propose('x', bytes('value'))))
  expect(speech.by(0, 'x')).toEqual([])
  expect(failures).toEqual([expect.stringMatching(/No space left on device.*stopped sending/)])
})

describe('a member refuses to start on a store', () => {
  const record = (number) => `journal/0000000${number}/ax`

  test.each([
    [
      'with a changed record',
      (store) => [record(0), store.get(record(0)).map((byte, at) => byte ^ (at === 9))],
      'fails its checksum',
    ],
    ['with a record under the wrong key', (store) => [record(1), store.get(record(0))], 'fails its checksum'],
    [
      'with a sound record that replays to other messages',
      (store) => {
        // The last four bytes of a record are its checksum of what was said.
        const changed = Buffer.from(store.get(record(0)))
        changed[changed.length - 1] ^= 1
        changed.writeUInt32LE(crc32(changed.subarray(4), crc32(record(0))))
        return [record(0), changed]
      },
      /says something else.*Keep the store/,
    ],
    ['of a newer format', () => ['format', bytes('{"version":4}')], 'format version 4'],
    ['of another member', () => ['format', bytes('{"version":1,"peerId":"B"}')], 'belongs to member B'],
    ['that lacks a record', () => [record(0), undefined], 'is missing'],
  ])('%s', async (_, change, reason) => {
    const store = levelStore(await scratch())
    const committee = await TestCommittee.start(4, { service: (member) => (member === 0 ? { store } : {}) })
    for (const service of committee.services.slice(0, 2)) {
      service.propose('x', bytes('value')).catch(() => {})
    }
    await eventually(() => expect(store.get(record(1))).toBeDefined())
    await committee.nodes[0].stop()
    await store.open()
    await store.write(new Map([change(store)]))
    await store.close()
    await expect(committee.start(0, { store })).rejects.toThrow(reason)
  })
})
