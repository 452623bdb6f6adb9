import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { FETCH } from '../../protocols/halting/fetch.ts'
import { HALTING } from '../../protocols/halting/halting.ts'
import { Journal } from '../../src/engine/journal.ts'
import { RESEND } from '../../src/engine/recovery.ts'
import { Shelf } from '../../src/engine/shelf.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { bytes, eventually, text } from '../support/committee.js'
import { collect, keysOf, lose, named, openAt, warm } from './helpers.js'

const restart = async (node) => {
  await node.stop()
  await node.start()
}

describe.each([
  ['with a store', true],
  ['without a store', false],
])('%s', (_, stores) => {
  test('an abandoned instance leaves the limit and status, also across a restart, and serves the others later', async () => {
    const committee = await warm(4, { stores, service: { maxOpenInstances: 1 } })
    const [service, ...others] = committee.services
    const waits = [service.propose('x', bytes('value')), service.decision('x')].map((wait) =>
      wait.catch((error) => error),
    )
    await eventually(() =>
      expect(service.status().instances).toMatchObject([{ waitingFor: '1 of 3 proposals' }]),
    )
    await service.abandon('x')
    expect(await Promise.all(waits)).toEqual([named('AbandonedError'), named('AbandonedError')])
    expect(openAt(service)).toEqual([])
    expect(new Set(await committee.agree('room')).size).toBe(1)

    await eventually(() => expect(openAt(service)).toEqual([]))
    await restart(committee.nodes[0])
    await committee.connected()
    expect(openAt(service)).toEqual([])
    // Two members alone cannot decide: they need the proposal that was abandoned.
    await committee.nodes[3].stop()
    const decisions = await Promise.all(others.slice(0, 2).map((other) => other.propose('x', bytes('value'))))
    expect([...decisions, await service.decision('x')].map(({ value }) => text(value))).toEqual(
      Array(3).fill('value'),
    )
    expect((await collect(service.decisions())).sort()).toEqual(['room', 'warm', 'x'])
    expect(committee.faults).toEqual([])
  })

  test('decided instances that cannot halt leave memory and the limit, and halt when a slow member is back', async () => {
    const committee = await warm(4, { stores, service: { maxOpenInstances: 2 } })
    await committee.nodes[2].stop()
    lose((from, _, { protocol }) => from === 3 && [HALTING, FETCH].includes(protocol))
    const ids = ['a', 'b', 'c', 'd', 'e']
    for (const id of ids) await committee.agree(id)
    await eventually(() => expect(committee.services.flatMap(openAt)).toEqual([]))
    if (stores) await eventually(() => expect(keysOf(committee.stores[0], 'shelf/')).toHaveLength(ids.length))

    await committee.nodes[2].start()
    await Promise.all([0, 1].map((at) => committee.nodes[2].dial(committee.nodes[at].getMultiaddrs())))
    await eventually(async () =>
      expect(await collect(committee.services[2].decisions())).toHaveLength(1 + ids.length),
    )
    if (!stores) return
    await eventually(() => {
      expect(['shelf/', 'journal/'].flatMap((prefix) => keysOf(committee.stores[0], prefix))).toEqual([])
    })
  })
})

test('peers that keep an instance open do not bring it back, and proposing again does', async () => {
  const committee = await warm(4)
  const [service, second, third] = committee.services
  for (const one of [service, second]) one.propose('x', bytes('first')).catch(() => {})
  let asked = 0
  lose((from, id, { protocol, to }) => {
    if (from === 1 && id === 'ax' && protocol === RESEND && to.first === 0) asked++
    return false
  })
  await eventually(() => expect(asked).toBeGreaterThan(1))
  const reload = vi.spyOn(Journal.prototype, 'reload')
  onTestFinished(() => reload.mockRestore())
  await service.abandon('x')
  asked = 0
  await eventually(() => expect(asked).toBeGreaterThan(0))
  await committee.agree('meanwhile')
  expect(reload).not.toHaveBeenCalled()

  const again = service.propose('x', bytes('second'))
  await eventually(() => expect(openAt(service)).toContain('x'))
  await third.propose('x', bytes('first'))
  expect(text((await again).value)).toBe('first')
  expect(committee.faults).toEqual([])
})

test('a member that lacks the frames of a parked instance gets them', async () => {
  const committee = await warm(4)
  await committee.nodes[2].stop()
  // Member 0 is the only one that admits to the decision, so it cannot be fetched.
  lose((from, _, { protocol }) => from !== 0 && [HALTING, FETCH].includes(protocol))
  const [decided] = await committee.agree('x')
  await eventually(() => expect(committee.services.flatMap(openAt)).toEqual([]))
  const late = await committee.start(2, committee.init(2))
  expect(text((await late.propose('x', bytes('late'))).value)).toBe(decided)
})

test('abandoning ends a proposal whose predicate still runs, and leaves a decision as it is', async () => {
  const verdict = Promise.withResolvers()
  const predicate = (_, id) => id === 'warm' || verdict.promise
  const [service] = (await warm(1, { service: { predicate } })).services
  const proposal = service.propose('x', bytes('value')).catch((error) => error)
  await service.abandon('x')
  verdict.resolve(true)
  expect(await proposal).toEqual(named('AbandonedError'))
  await service.abandon('warm')
  expect(await collect(service.decisions())).toEqual(['warm'])
  await expect(service.abandon('')).rejects.toEqual(named('InvalidIdError'))
})

test('without a store the oldest journals are given up past the budget, and the member stays out of those', () => {
  const entries = new Map()
  const ledger = new Ledger(undefined, () => {}, entries)
  const journal = new Journal(ledger)
  const shelf = new Shelf(ledger, journal, 1)
  const put = (id, mebibytes, deciders, voting = false) => {
    // The journal goes by the length, and copying that many real bytes would only take time.
    journal.append(id, { record: [{ type: 'proposal', value: bytes(id) }], sends: [] })
    journal.keep(id)
    journal.size = () => mebibytes * 2 ** 20
    shelf.put(id, { deciders, voting, taken: [0, 1], sent: [0, 1] })
  }
  put('abandoned', 100, [])
  put('known here alone', 100, [0])
  for (let index = 0; index < 100; index++) put(`${index}`, 15, [0, 1], index === 1)
  expect([shelf.wordsOf(0), shelf.wordsOf(1)]).toEqual([[], ['abandoned', 'known here alone', '98', '99']])
  expect([...entries.keys()].filter((key) => key.startsWith('journal/'))).toHaveLength(4)

  put('too much', 100, [])
  expect(['abandoned', 'known here alone', '0', '1'].map((id) => journal.isSilent(id))).toEqual([
    true,
    false,
    false,
    true,
  ])
})
