import { describe, expect, test } from 'vitest'
import { range } from '../../src/simulator/collections.ts'
import { bytes, eventually, TestCommittee, text } from '../support/committee.js'
import { MapStore, readTexts, settled } from './helpers.js'

const shared = { streams: 'shared' }
const kinds = (service) => service.status().problems.map(({ kind, blocking }) => [kind, blocking])

test('an entry that the other members refuse rejects, and those beside it are logged in order', async () => {
  const service = (member) => ({ ...shared, predicate: (value) => member === 0 || text(value) !== 'odd' })
  const committee = await TestCommittee.start(4, { service })
  const calls = ['a', 'odd', 'b'].map((entry) =>
    committee.services[0].append(bytes(entry)).catch(({ name }) => name),
  )
  expect(await Promise.all(calls)).toEqual([0, 'InvalidValueError', 1])
  await settled(committee)
  expect(await readTexts(committee.services[3], 2)).toEqual(['a', 'b'])
  expect(committee.faults).toEqual([])
})

test('an entry that the predicate never answers for holds up no other for good', async () => {
  const predicate = (value) => text(value) !== 'stuck' || new Promise(() => {})
  const [member] = (await TestCommittee.start(1, { service: { predicate } })).services
  member.append(bytes('stuck')).catch(() => {})
  expect(await member.append(bytes('next'))).toBe(0)
})

test('a member stores and receives each entry once, and touches its store by the batch', async () => {
  const stores = range(4).map(() => new MapStore())
  const committee = await TestCommittee.start(4, {
    service: (member) => ({ ...shared, store: stores[member] }),
  })
  await committee.connected()
  const [count, size] = [2000, 1000]
  await Promise.all(
    range(count).map((number) => committee.services[0].append(bytes(`${number}`.padEnd(size)))),
  )
  await settled(committee)

  const sum = (numbers) => numbers.reduce((total, number) => total + number)
  for (const { map, reads } of stores) {
    expect(Math.max(map.size, reads)).toBeLessThan(count / 4)
    expect(sum([...map.values()].map(({ length }) => length))).toBeLessThan(1.1 * count * size)
  }
  expect(committee.services[0].status().traffic['log-lane'].bytesSent).toBeLessThan(3.1 * count * size)
})

test('sync waits for what was acknowledged elsewhere, and adds no entry', async () => {
  const committee = await TestCommittee.start(4, { down: [3], service: shared })
  const [first] = committee.services
  expect(await first.sync()).toBe(0)
  for (const entry of 'abc') await first.append(bytes(entry))
  const late = await committee.start(3, shared)
  expect(await late.sync()).toBe(3)
  expect(late.status().log).toMatchObject({ length: 3, behind: 0 })

  await Promise.all([1, 2].map((member) => committee.nodes[member].stop()))
  await expect(late.sync({ signal: AbortSignal.timeout(300) })).rejects.toMatchObject({
    name: 'TimeoutError',
  })
})

describe('with log: false', () => {
  test('append and sync say so, and a member that differs is named by both sides', async () => {
    const committee = await TestCommittee.start(4, {
      service: (member) => ({ ...shared, log: member !== 3 }),
    })
    const [on, , , off] = committee.services
    await expect(off.append(bytes('a'))).rejects.toThrow(/switched off at this member/)
    await expect(off.sync()).rejects.toThrow(/switched off at this member/)
    expect(await on.append(bytes('a'))).toBe(0)
    await eventually(() => expect([kinds(on), kinds(off)]).toEqual([[['log', false]], [['log', true]]]))
    expect(on.status().problems[0].message).toContain(off.status().name)
    expect(off.status()).toMatchObject({ instances: [], log: { length: 0 } })
  })

  test('at more than t members, the calls of the others do not hang', async () => {
    const committee = await TestCommittee.start(4, { down: [1, 2, 3], service: shared })
    const waiting = committee.services[0].append(bytes('a')).catch(({ message }) => message)
    for (const member of [2, 3]) await committee.start(member, { ...shared, log: false })
    expect(await waiting).toMatch(/switched on at this member, but off at/)
    expect(kinds(committee.services[0])).toContainEqual(['log', true])
  })
})
