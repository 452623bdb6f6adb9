import { expect, test } from 'vitest'
import { LimitError, PrunedError, replicate } from '../../src/index.ts'
import { range } from '../../src/simulator/collections.ts'
import { List } from '../replicate/helpers.js'
import { bytes, eventually, TestCommittee } from '../support/committee.js'

const start = () => TestCommittee.start(4, { service: { streams: 'shared' } })
const fill = (service, count) => Promise.all(range(count).map((number) => service.append(bytes(`${number}`))))
const problemsOf = (service) => service.status().problems.map(({ message }) => message)

test('a prune gets the snapshot that it needs while entries keep coming', async () => {
  const committee = await start()
  const { services } = committee
  await Promise.all(services.map((service) => replicate(service, new List(), { snapshotEvery: 2 ** 30 })))
  await fill(services[0], 10)
  let loaded = true
  const load = async (service, member) => {
    for (let number = 0; loaded; number++) await service.append(bytes(`${member} ${number}`))
  }
  const loads = services.map(load)
  for (const member of services.slice(0, 2)) {
    const before = await member.sync()
    expect(await member.prune({ before })).toBe(before)
  }
  loaded = false
  await Promise.all(loads)
  expect([committee.faults, services.flatMap(problemsOf)]).toEqual([[], []])
})

test("a member whose snapshots differ from the others' is told so and cannot prune, and they can", async () => {
  const { services } = await start()
  const machines = services.map(() => new List())
  machines[3].items.push('not from the log')
  await Promise.all(
    services.map((service, member) => replicate(service, machines[member], { snapshotEvery: 4 })),
  )
  await fill(services[0], 4)
  await eventually(() =>
    expect(problemsOf(services[3])).toEqual([expect.stringMatching(/snapshots .* differ/)]),
  )
  await expect(services[3].prune({ before: 4 })).rejects.toThrow(LimitError)
  expect(services[3].status().log.first).toBe(0)
  expect(await services[0].prune({ before: 4 })).toBe(4)
  expect(services.slice(0, 3).flatMap(problemsOf)).toEqual([])
})

test('members without an app cannot prune what more than t apps need', async () => {
  const { services } = await start()
  await fill(services[0], 4)
  for (const service of services.slice(2)) await (await replicate(service, new List())).stop()
  await expect(services[0].prune({ before: 2 })).rejects.toThrow(/n − t must run it/)
  expect(await services[3].prune({ before: 2 })).toBe(0)
})

test('an app that comes after the log was pruned is refused', async () => {
  const { services } = await start()
  await fill(services[0], 4)
  await services[0].prune({ before: 2 })
  await expect(replicate(services[0], new List())).rejects.toThrow(PrunedError)
})
