import { expect, test } from 'vitest'
import { PrunedError } from '../../src/index.ts'
import { range } from '../../src/simulator/collections.ts'
import { verify } from '../../src/verify/index.ts'
import { bytes, eventually, TestCommittee } from '../support/committee.js'
import { MapStore, readAll, settled } from './helpers.js'

const entryOf = (index) => `entry ${index}`
const entries = (from, to) => range(to - from, from).map((index) => [index, entryOf(index)])
const keysOf = (store, prefix) => [...store.map.keys()].filter((key) => key.startsWith(prefix))

/** Four members with stores, of which those in `down` have yet to start. */
async function start(down = []) {
  const stores = range(4).map(() => new MapStore())
  const init = (member) => ({ streams: 'shared', store: stores[member] })
  const committee = await TestCommittee.start(4, { down, service: init })
  const restart = async (member) => {
    await committee.nodes[member]?.stop()
    return committee.start(member, init(member))
  }
  return { committee, stores, restart }
}

/** In slots of up to `step` entries. */
async function fill(service, from, to, step) {
  for (let at = from; at < to; at += step) {
    await Promise.all(entries(at, Math.min(to, at + step)).map(([, entry]) => service.append(bytes(entry))))
  }
}

test('pruning drops entries and their slots at one member, and keeps their indices and proofs', async () => {
  const { committee, stores, restart } = await start()
  await fill(committee.services[0], 0, 600, 100)
  expect(await committee.services[1].prune({ before: 250 })).toBe(250)
  expect(await committee.services[1].prune({ before: 3 })).toBe(250)
  const member = await restart(1)
  expect(member.status().log).toMatchObject({ first: 250, length: 600 })
  await expect(readAll(member, { from: 249 })).rejects.toThrow(PrunedError)
  await expect(readAll(member)).rejects.toMatchObject({ first: 250 })
  expect(await readAll(member, { from: 250 })).toEqual(entries(250, 600))
  expect(await readAll(committee.services[0])).toEqual(entries(0, 600))
  expect(await member.append(bytes(entryOf(7)))).toBe(7)
  const proof = await member.prove({ index: 7 })
  expect(await verify(committee.committee, proof, bytes(entryOf(7)))).toMatchObject({ index: 7 })

  await expect(member.prune({ before: 601 })).rejects.toThrow(RangeError)
  for (const before of [-1, 0.5, '3', undefined])
    await expect(member.prune({ before })).rejects.toThrow(TypeError)
  expect(await member.prune({ before: 600 })).toBe(600)
  for (const prefix of ['log/batch/', 'log/applied/', 'decision/l', 'decided/l', 'journal/']) {
    expect(keysOf(stores[1], prefix)).toEqual([])
  }
  expect(await member.append(bytes('after'))).toBe(600)
  await settled(committee)
  expect(committee.faults).toEqual([])
})

test('a member that is behind what its peers keep gets all that any of them has, and serves it on', async () => {
  const { committee, stores, restart } = await start([3])
  await fill(committee.services[0], 0, 900, 100)
  await Promise.all(
    committee.services.map((member, place) => member.prune({ before: [800, 310, 700][place] })),
  )
  const late = await restart(3)
  expect(await late.append(bytes(entryOf(5)))).toBe(5)
  expect(late.status().log).toMatchObject({ first: 310, length: 900 })
  expect(await readAll(late, { from: 310 })).toEqual(entries(310, 900))
  await fill(late, 900, 910, 10)

  await committee.nodes[1].stop()
  stores[1] = new MapStore()
  const emptied = await restart(1)
  await eventually(() => expect(emptied.status().log).toMatchObject({ first: 310, length: 910 }))
  expect(await readAll(emptied, { from: 310 })).toEqual(entries(310, 910))
  await eventually(() => expect(JSON.stringify(emptied.status().problems)).toMatch(/has recovered/))
  await committee.nodes[0].stop()
  expect(await emptied.append(bytes('with the two that jumped'))).toBe(910)
  await settled(committee)
  expect(committee.faults).toEqual([])
})

test('a member that keeps everything loses none of its own entries by a jump', async () => {
  const { committee, restart } = await start()
  await fill(committee.services[3], 0, 20, 10)
  await committee.nodes[3].stop()
  await fill(committee.services[0], 20, 50, 10)
  await Promise.all(committee.services.map((member) => member.prune({ before: 45 })))
  const late = await restart(3)
  const read = []
  const reading = (async () => {
    for await (const { index } of late.log()) read.push(index)
  })()
  await expect(reading).rejects.toMatchObject({ name: 'PrunedError', first: 45 })
  expect(read).toEqual(range(20))
  expect(await readAll(late, { from: 45 })).toEqual(entries(45, 50))
})

test('a prune waits for n − t members, and can be aborted', async () => {
  const { committee, restart } = await start([3])
  const [member] = committee.services
  await fill(member, 0, 5, 5)
  await committee.nodes[2].stop()
  await expect(member.prune({ before: 5, signal: AbortSignal.timeout(700) })).rejects.toThrow(/timeout/)
  expect(member.status().log.first).toBe(0)
  const pruning = member.prune({ before: 4 })
  await restart(2)
  expect(await pruning).toBe(4)
})
