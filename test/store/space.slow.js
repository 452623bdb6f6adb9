// The space of what is deleted comes back by itself. `npm run test:slow -- space` prints the figures of docs/spec/storage.md.
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { eventually } from '../support/committee.js'
import { scratch } from '../support/processes.js'
import { Testnet } from '../support/testnet.js'
import { MIB, opened, sizeOf } from './helpers.js'

const range = (count) => [...Array(count).keys()]
const shrinks = (dir, bytes) => eventually(async () => expect(await sizeOf(dir)).toBeLessThan(bytes))

test('values that die in the write-ahead log give their space back', async () => {
  const dir = await scratch()
  const store = await opened(dir)
  await store.write(new Map(range(8).map((at) => [`journal/${at}`, randomBytes(MIB)])))
  await store.write(new Map([['decision/x', randomBytes(MIB)]]))
  await store.write(new Map(range(8).map((at) => [`journal/${at}`, undefined])))
  await shrinks(dir, 1.1 * MIB)
  await store.close()
  await store.open()
  expect(store.get('decision/x')).toHaveLength(MIB)
})

test('old values give their space back, also if the store is closed in between', async () => {
  const dir = await scratch()
  const store = await opened(dir)
  const value = randomBytes(MIB / 4)
  for (const at of range(320)) await store.write(new Map([[`log/batch/${at % 4}/${at}`, value]]))
  await store.close()
  await store.open()
  await store.write(new Map(range(240).map((at) => [`log/batch/${at % 4}/${at}`, undefined])))
  await store.close()
  await store.open()
  await store.write(new Map([['clock', new Uint8Array(1)]]))
  await shrinks(dir, 21 * MIB)
  const left = []
  for await (const [key] of store.entries('')) left.push(key)
  expect(left).toHaveLength(81)
})

test('what a listing can see stays until it ends, and then gives its space back', async () => {
  const dir = await scratch()
  const store = await opened(dir)
  await store.write(new Map(range(8).map((at) => [`decision/${at}`, randomBytes(MIB)])))
  const listing = store.entries('')
  await listing.next()
  await store.write(new Map(range(8).map((at) => [`decision/${at}`, undefined])))
  // Long enough for a compaction, which would move the values where no later one finds them.
  await sleep(2500)
  let rest = 0
  for await (const [, value] of listing) rest += value.length
  expect(rest).toBe(7 * MIB)
  await shrinks(dir, MIB)
})

test('a listing of a part, which a peer may never finish, holds no space', async () => {
  const dir = await scratch()
  const store = await opened(dir)
  const ids = range(2500).map((at) => `decided/${at}`)
  await store.write(new Map(ids.map((key) => [key, new Uint8Array(1)])))
  await store.write(new Map(range(8).map((at) => [`decision/${at}`, randomBytes(MIB)])))
  const listing = store.entries('decided/')
  const listed = [(await listing.next()).value[0]]
  await store.write(new Map(range(8).map((at) => [`decision/${at}`, undefined])))
  await shrinks(dir, MIB)
  for await (const [key] of listing) listed.push(key)
  expect(listed).toEqual(ids.sort())
})

const LOADS = {
  entries: () => '/v1/append',
  decisions: (at) => `/v1/propose?id=${at}`,
}

test.each(Object.keys(LOADS))('a member keeps at most 1.5 times its large %s', async (kind) => {
  const net = await Testnet.write('hash', 4)
  onTestFinished(() => net.remove())
  await Promise.all(net.members.map((member) => net.start(member)))
  const [count, size] = [Number(process.env.OCIOR_SPACE_VALUES ?? 16), 500_000]
  for (const at of range(count)) {
    const members = kind === 'entries' ? [net.members[at % 4]] : net.members
    const calls = members.map(async (member) => {
      const answer = await net.request(member, LOADS[kind](at), { method: 'POST', body: randomBytes(size) })
      expect(answer.status).toBe(200)
      await answer.arrayBuffer()
    })
    await Promise.all(calls)
  }
  const largest = async () =>
    Math.max(...(await Promise.all(net.members.map(({ dir }) => sizeOf(join(dir, 'store')))))) /
    (count * size)
  const atOnce = await largest()
  await eventually(async () => expect(await largest()).toBeLessThanOrEqual(1.5))
  console.log(
    `${count} ${kind}: ${atOnce.toFixed(2)} times at the last answer, then ${(await largest()).toFixed(2)}`,
  )
})
