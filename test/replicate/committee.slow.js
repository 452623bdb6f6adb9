import { expect, test } from 'vitest'
import { mvba, replicate } from '../../src/index.ts'
import { collect, named, warm } from '../engine/helpers.js'
import { MapStore } from '../log/helpers.js'
import { bytes, eventually, TestCommittee } from '../support/committee.js'
import { List, numbered } from './helpers.js'

async function run(committee, member, init, machine = new List()) {
  const service = await committee.start(member, { streams: 'shared', ...init })
  return { service, machine, replica: await replicate(service, machine, { snapshotEvery: 10 }) }
}

test('a member that is behind the pruned log is brought up from a snapshot, and resumes from its own', async () => {
  const committee = await TestCommittee.deal(4)
  const inits = [0, 1, 2, 3].map(() => ({ store: new MapStore(), retain: { entries: 5 } }))
  const early = []
  for (const member of [0, 1, 2]) early.push(await run(committee, member, inits[member]))
  const entries = numbered(0, 47)
  const submit = (entry, at) => early[at % 3].replica.submit(bytes(entry))
  const results = []
  // In several slots, since the others can still supply one that holds a kept entry.
  for (const from of [0, 20, 40])
    results.push(...(await Promise.all(entries.slice(from, from + 20).map(submit))))
  await early[0].replica.sync()
  expect(results.map((length) => early[0].machine.items[length - 1])).toEqual(entries)
  await eventually(() => expect(early.map(({ service }) => service.status().log.first)).toEqual([40, 40, 40]))

  const late = await run(committee, 3, inits[3])
  expect(await late.replica.submit(bytes('late'))).toBe(48)
  await early[0].replica.sync()
  expect(late.machine).toMatchObject({ items: early[0].machine.items, restores: 1, applies: 8 })

  await committee.nodes[3].stop()
  expect(await late.replica.stopped).toEqual(named('NotRunningError'))
  const again = await run(committee, 3, inits[3])
  expect(again.machine).toMatchObject({ items: early[0].machine.items, restores: 1, applies: 8 })
  await expect(replicate(again.service, new List())).rejects.toThrow()
  expect(await again.service.prune({ before: 48 })).toBe(48)
  expect([committee.faults, early[0].service.status().problems]).toEqual([[], []])
})

test('a member that dies at any write, with snapshots and pruning under way, loses no result', async () => {
  const committee = await TestCommittee.deal(1)
  // It takes several chunks, so that a death can fall between them.
  const padding = ' '.repeat(3 * 2 ** 20)
  const large = () =>
    Object.assign(new List(), {
      snapshot() {
        return bytes(JSON.stringify(this.items) + padding)
      },
    })
  for (let fatal = 1, died = true; died; fatal++) {
    const store = new MapStore()
    const { service, replica } = await run(committee, 0, { store }, large())
    let writes = 0
    store.refuses = () => ++writes >= fatal
    const done = []
    const submit = async (entry) => done.push([entry, await replica.submit(bytes(entry))])
    const work = async () => {
      for (const from of [0, 12]) await Promise.all(numbered(from, from + 12).map(submit))
      await service.prune({ before: 24 })
    }
    died = await work().then(
      () => false,
      () => true,
    )
    expect(died).toBe(writes >= fatal)
    await committee.nodes[0].stop()
    store.refuses = () => false

    const after = await run(committee, 0, { store }, large())
    expect(done.map(([, length]) => after.machine.items[length - 1])).toEqual(done.map(([entry]) => entry))
    expect(await after.replica.submit(bytes('next'))).toBe(after.service.status().log.length)
    await committee.nodes[0].stop()
  }
})

test('decided values are pruned by ID, by count and by retention, and stay listed', async () => {
  const committee = await TestCommittee.start(4, {
    service: (member) => ({ streams: 'shared', retain: member === 3 ? { decisions: 1 } : {} }),
  })
  const [service, , , retaining] = committee.services
  for (const id of ['c', 'b', 'a']) await committee.agree(id)
  expect([await service.pruneDecisions({ id: 'a' }), await service.pruneDecisions({ id: 'a' })]).toEqual([
    1, 0,
  ])
  await eventually(() => expect(service.status().instances).toEqual([]))
  expect(await service.pruneDecisions({ keep: 2 })).toBe(1)
  await expect(service.propose('c', bytes('again'))).rejects.toEqual(named('PrunedError'))
  expect((await collect(service.decisions())).sort()).toEqual(['a', 'b', 'c'])

  await eventually(() => expect(retaining.decision('b')).rejects.toEqual(named('PrunedError')))
  expect([(await retaining.decision('a')).id, (await service.decision('b')).id]).toEqual(['a', 'b'])

  await expect(service.pruneDecisions({ id: 'mistyped' })).rejects.toThrow(RangeError)
  for (const wrong of [undefined, {}, { id: 'b', keep: 0 }, { keep: -1 }, { keep: '1' }]) {
    await expect(service.pruneDecisions(wrong)).rejects.toThrow(TypeError)
  }
  const [keyShare] = committee.keyShares.values()
  for (const retain of [100, null, { entry: 5 }, { entries: -1 }, { decisions: 0.5 }]) {
    expect(() => mvba({ committee: committee.committee, keyShare, retain })).toThrow(/retain/)
  }
})

test('a member that has lost its store gets back the digests of pruned decisions, and proves them', async () => {
  const committee = await warm(4)
  await Promise.all(committee.services.map((service) => service.pruneDecisions({ id: 'warm' })))
  await committee.nodes[0].stop()
  const service = await committee.start(0, { streams: 'shared', store: new MapStore() })
  await eventually(async () => expect(await collect(service.decisions())).toEqual(['warm']))
  await expect(service.propose('warm', bytes('again'))).rejects.toThrow(/the other members had pruned/)
  expect(service.status().problems.map(({ kind }) => kind)).toContain('behind')
  const statement = async (prover) => (await prover.prove({ id: 'warm' })).split('\n\n—')[0]
  expect([await statement(service), committee.faults]).toEqual([await statement(committee.services[1]), []])
})
