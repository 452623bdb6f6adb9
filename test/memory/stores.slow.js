import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test, vi } from 'vitest'
import { defaultName } from '../../src/committee/names.ts'
import { Network } from '../../src/network/network.ts'
import { MapStore, readTexts } from '../log/helpers.js'
import { bytes, eventually, text } from '../support/committee.js'
import { overhear } from '../support/speech.js'
import { copyOf, losses, Members, recovered, says } from './helpers.js'

const never = (promise) => void promise.catch(() => {})

async function decidedAt(service) {
  const ids = []
  for await (const id of service.decisions()) ids.push(id)
  return ids.sort()
}

function listen() {
  const speech = overhear(Network)
  onTestFinished(speech.stop)
  return speech
}

test('members that restart with their stores report nothing, and then fall silent and write nothing', async () => {
  const members = await Members.start(4)
  const { committee, stores } = members
  await committee.agree('before')
  await members.start(0)
  await committee.agree('after')
  const writes = stores.map((store) => vi.spyOn(store, 'write'))
  const activity = () => [
    writes.map(({ mock }) => mock.calls.length),
    committee.services.map((service) => service.status().traffic.memory.messagesSent),
  ]
  await eventually(async () => {
    const before = activity()
    await sleep(2500)
    expect(activity()).toEqual(before)
  })
  expect(committee.services.flatMap(losses)).toEqual([])
  expect(committee.faults).toEqual([])
})

test('each store of four is wiped in turn, and no decision or entry is lost', async () => {
  const members = await Members.start(4)
  const { committee } = members
  const [[one], [two]] = [await committee.agree('one'), await committee.agree('two')]
  await members.service(0).append(bytes('entry'))
  for (const member of [0, 1, 2, 3]) {
    await members.marked()
    const wiped = await members.wipe(member)
    await recovered(wiped)
    expect(await decidedAt(wiped)).toEqual(['one', 'two'])
  }
  expect([await committee.agree('one'), await committee.agree('two')]).toEqual([
    Array(4).fill(one),
    Array(4).fill(two),
  ])
  expect(await members.service(3).append(bytes('next'))).toBe(1)
  expect(committee.faults).toEqual([])
})

test('a copy taken while the member ran is noticed, and a restart after the recovery reports nothing', async () => {
  const members = await Members.start(4)
  await members.marked()
  const copy = copyOf(members.stores[0])
  await members.committee.agree('since')
  await members.marked()
  await recovered(await members.start(0, { store: copy }))
  expect(await decidedAt(members.service(0))).toEqual(['since'])
  await members.start(0)
  await members.marked()
  expect(losses(members.service(0))).toEqual([])
})

test('a wiped member stays out of an instance in which one peer holds its words, also after a restart', async () => {
  const speech = listen()
  const members = await Members.start(4)
  await members.marked()
  await members.stop(2, 3)
  never(members.service(0).propose('x', bytes('forgotten')))
  const proposed = members.service(1).propose('x', bytes('value'))
  await eventually(() => expect(members.service(1).status().instances[0].waitingFor).toBe('2 of 3 proposals'))
  await members.stop(0)
  const said = speech.by(0, 'x').length
  for (const member of [2, 3]) await members.start(member)
  await recovered(await members.wipe(0))

  const again = (await members.start(0)).propose('x', bytes('other'))
  await says(members.service(0), /stays out of "x"/)
  await members.committee.agree('new')
  expect(speech.by(0, 'new')).not.toEqual([])
  for (const member of [2, 3]) never(members.service(member).propose('x', bytes('value')))
  expect(text((await again).value)).toBe(text((await proposed).value))
  expect(speech.by(0, 'x')).toHaveLength(said)
  expect(members.committee.faults).toEqual([])
})

test('three wiped members of four wait and say why, until their stores are back', async () => {
  const members = await Members.start(4)
  await members.service(3).append(bytes('first'))
  await members.marked()
  await members.stop(0, 1, 2)
  const kept = [...members.stores]
  const sent = []
  onTestFinished(overhear(Network, ({ member }) => sent.push(member)).stop)
  for (const member of [0, 1, 2]) never((await members.wipe(member)).append(bytes(`second ${member}`)))

  const others = [1, 2].map((member) => defaultName(`${members.peerId(member)}`)).join(', ')
  await says(members.service(0), new RegExp(`second log. Lost too: the stores of ${others}.*--afresh`), true)
  await says(members.service(3), /Too many members have lost their stores/, true)
  expect(sent.filter((member) => member < 3)).toEqual([])

  for (const member of [0, 1]) await members.start(member, { store: kept[member] })
  await recovered(members.service(2))
  expect(await readTexts(members.service(2), 2)).toEqual(['first', expect.stringMatching(/^second/)])
})

test('a proof that comes late stops a member that has gone on, and a restart does not forget it', async () => {
  const members = await Members.start(4)
  await members.marked()
  await members.stop(0, 1, 2, 3)
  for (const member of [0, 1, 2]) await members.wipe(member)
  await members.committee.agree('unaware')
  await members.start(3)
  for (const member of [0, 1, 2]) await says(members.service(member), /empty or older/, true)
  await members.stop(3)
  await says(await members.start(0), /empty or older/, true)
})

test.each([1, 4])(
  '%i members that have all run before and lost their stores go on only with the flag',
  async (n) => {
    const all = [...Array(n).keys()]
    const members = await Members.start(n, { down: all })
    for (const member of all) await says(await members.wipe(member, { ranBefore: true }), /--afresh/, true)

    for (const member of all) await members.start(member, { ranBefore: true, afresh: true })
    expect(await members.service(0).append(bytes('first'))).toBe(0)
    await says(members.service(0), /Take the flag away/)

    for (const member of all) await members.start(member, { ranBefore: true })
    expect(await members.service(0).append(bytes('second'))).toBe(1)
    expect(members.committee.services.flatMap(losses)).toEqual([])
  },
)

test('stores from before there were marks do not look lost', async () => {
  const members = await Members.start(4)
  await members.committee.agree('before')
  await members.stop(0, 1, 2, 3)
  for (const [member, { map }] of [...members.stores].entries()) {
    await members.start(member, {
      store: new MapStore([...map].filter(([key]) => !key.startsWith('memory/'))),
    })
  }
  await members.committee.agree('after')
  await members.marked()
  expect(members.committee.services.flatMap(losses)).toEqual([])
})
