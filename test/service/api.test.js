import { generateKeyPair } from '@libp2p/crypto/keys'
import { expect, test } from 'vitest'
import { dealCommittee, mvba } from '../../src/index.ts'
import { MapStore } from '../log/helpers.js'
import { bytes, eventually, startHost, TestCommittee, text } from '../support/committee.js'

const shared = { streams: 'shared' }
const named = (name) => expect.objectContaining({ name })

test('a bad ID or value is rejected at once, and opens nothing', async () => {
  const predicate = async (value) => {
    if (text(value) === 'throw') throw new Error('unreadable')
    return text(value) !== 'bad'
  }
  const [service] = (
    await TestCommittee.start(4, { maxValueSize: 10, down: [1, 2, 3], service: { predicate } })
  ).services
  for (const id of ['', 'x'.repeat(257), 'é'.repeat(129), '\ud800', 7, undefined]) {
    await expect(service.propose(id, bytes('fine'))).rejects.toEqual(named('InvalidIdError'))
    await expect(service.decision(id)).rejects.toEqual(named('InvalidIdError'))
  }
  for (const value of [bytes('bad'), bytes('throw'), 'text', undefined]) {
    await expect(service.propose('id', value)).rejects.toEqual(named('InvalidValueError'))
  }
  await expect(service.propose('id', new Uint8Array(11))).rejects.toEqual(named('ValueTooLargeError'))
  expect(service.status().instances).toEqual([])
})

test('a key share of another committee or another member is refused before the start', async () => {
  const { committee, keyShares } = await TestCommittee.deal(4)
  const other = await dealCommittee({ members: committee.members })
  const { peerId } = committee.members[0]
  expect(() => mvba({ committee, keyShare: other.keyShares.get(peerId) })).toThrow(/another committee/)
  expect(() => mvba({ committee, keyShare: keyShares.get(peerId), streams: 'many' })).toThrow(
    /'tuple' or 'shared'/,
  )
  const services = { mvba: mvba({ committee, keyShare: keyShares.get(peerId) }) }
  await expect(startHost(await generateKeyPair('Ed25519'), { services })).rejects.toThrow(
    /key share belongs to/,
  )
})

test('any text is an ID, and values from empty to the limit come out whole', async () => {
  const maxValueSize = 300_000
  const committee = await TestCommittee.start(4, { maxValueSize, service: shared })
  const ids = ['../x', 'a/b', 'line\nbreak', '\ufeffbom', '\0', '🙂'.repeat(64), '__proto__']
  for (const [index, id] of ids.entries()) {
    const value = new Uint8Array([0, maxValueSize][index] ?? index).map((_, at) => at * 7 + index)
    const decisions = await Promise.all(committee.services.map((service) => service.propose(id, value)))
    for (const decision of decisions)
      expect([decision.id, Buffer.compare(decision.value, value)]).toEqual([id, 0])
  }
  expect(committee.faults).toEqual([])
})

test('the predicate gets the ID, and a value that it refuses never wins', async () => {
  const predicate = async (value, id) => text(value).startsWith(id) && !text(value).endsWith('by 0')
  const service = (member) => (member === 0 ? shared : { ...shared, predicate })
  const committee = await TestCommittee.start(4, { service })
  const [faulty, ...honest] = committee.services
  for (let round = 0; round < 24; round++) {
    const id = `round ${round}`
    faulty.propose(id, bytes(`${id} by 0`)).catch(() => {})
    const decisions = await Promise.all(
      honest.map((member, at) => member.propose(id, bytes(`${id} by ${at + 1}`))),
    )
    expect(new Set(decisions.map(({ value }) => text(value))).size).toBe(1)
    expect(text(decisions[0].value)).toMatch(/by [123]$/)
  }
})

test('a second proposal sends nothing new, and the arrays of the caller stay its own', async () => {
  const committee = await TestCommittee.start(2, { service: shared })
  await committee.connected()
  const [first, second] = committee.services
  const value = bytes('same')
  const early = first.propose('id', value)
  value.fill(0)
  const again = first.propose('id', bytes('else'))
  await second.propose('id', bytes('same'))
  expect([text((await early).value), text((await again).value)]).toEqual(['same', 'same'])

  ;(await early).value.fill(0)
  await eventually(() => expect(first.status().instances).toEqual([]))
  const before = first.status().traffic['hash-dispersal']
  expect(text((await first.propose('id', bytes('late'))).value)).toBe('same')
  expect(first.status().traffic['hash-dispersal'].messagesSent).toBe(before.messagesSent)
  expect(committee.faults).toEqual([])
})

test("aborting stops the wait but not the member's part", async () => {
  const committee = await TestCommittee.start(2, { service: shared })
  const [first, second] = committee.services
  const controller = new AbortController()
  const proposal = first.propose('id', bytes('value'), { signal: controller.signal })
  await eventually(() => expect(first.status().instances).toMatchObject([{ waitingFor: '1 of 2 proposals' }]))
  controller.abort(new Error('enough'))
  await expect(proposal).rejects.toThrow('enough')
  await expect(first.decision('id', { signal: controller.signal })).rejects.toThrow('enough')
  expect(text((await second.propose('id', bytes('value'))).value)).toBe('value')
})

test('an app can propose when it hears of an instance, and hears of each decision once', async () => {
  const committee = await TestCommittee.start(4, { service: shared })
  const decisions = []
  for (const service of committee.services) {
    service.addEventListener('instance', ({ detail }) => service.propose(detail.id, bytes('prompted')))
    service.addEventListener('decision', ({ detail }) =>
      decisions.push(`${detail.id}: ${text(detail.value)}`),
    )
  }
  const [{ value }] = await Promise.all(
    committee.services.slice(0, 2).map((one) => one.propose('id', bytes('first'))),
  )
  await eventually(() =>
    expect(committee.services.flatMap((service) => service.status().instances)).toEqual([]),
  )
  expect(decisions).toEqual(Array(4).fill(`id: ${text(value)}`))
})

test('past the limit of open instances a proposal is refused, until one decides', async () => {
  const committee = await TestCommittee.start(2, { down: [1], service: { ...shared, maxOpenInstances: 1 } })
  const [service] = committee.services
  const first = service.propose('first', bytes('value'))
  await expect(service.propose('second', bytes('value'))).rejects.toEqual(named('LimitError'))
  await (await committee.start(1, shared)).propose('first', bytes('value'))
  await first
  await eventually(() => expect(service.status().instances).toEqual([]))
  expect(new Set(await committee.agree('second')).size).toBe(1)
})

test('stopping rejects the waiters, and a node that starts again still has its decisions', async () => {
  const committee = await TestCommittee.start(1)
  const [service] = committee.services
  await service.propose('done', bytes('kept'))
  const waiting = expect(service.decision('never')).rejects.toEqual(named('NotRunningError'))
  await committee.nodes[0].stop()
  await waiting
  await expect(service.propose('id', bytes('x'))).rejects.toEqual(named('NotRunningError'))
  expect(committee.nodes[0].getProtocols().filter((id) => id.startsWith('/ocior'))).toEqual([])

  await committee.nodes[0].start()
  expect(text((await service.propose('done', bytes('other'))).value)).toBe('kept')
})

test('a service is stopped, and its store closed, if another fails while it is starting', async () => {
  const { committee, keyShares, keys } = await TestCommittee.deal(1)
  const calls = []
  const store = Object.assign(new MapStore(), {
    open: async () => calls.push('open'),
    close: async () => calls.push('close'),
  })
  const services = {
    mvba: mvba({ committee, keyShare: keyShares.get(committee.members[0].peerId), store }),
    other: () => ({ start: () => Promise.reject(new Error('no start')), stop() {} }),
  }
  await expect(startHost(keys[0], { services })).rejects.toThrow('no start')
  expect(calls).toEqual(['open', 'close'])
})
