import { encode as varint } from 'uint8-varint'
import { concat } from 'uint8arrays/concat'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { ABBA } from '../../protocols/abba/abba.ts'
import { Keygen } from '../../protocols/keygen/keygen.ts'
import { defaultName } from '../../src/committee/names.ts'
import { replicate } from '../../src/index.ts'
import { saveRestoration } from '../../src/memory/stored.ts'
import { Ledger } from '../../src/store/ledger.ts'
import { Survey } from '../../src/transfer/survey.ts'
import { verify } from '../../src/verify/index.ts'
import { collect, lose, named, openAt } from '../engine/helpers.js'
import { MapStore } from '../log/helpers.js'
import { bytes, eventually, text } from '../support/committee.js'
import { agree, change, enlist, found, Peer } from './helpers.js'

const without = (peers, ...gone) => peers.filter((peer) => !gone.includes(peer))
const stageAt = (peer) => peer.service.status().change?.stage

/** Each peer appends one entry after another, until the function that this gives is called. */
function load(peers) {
  const indices = new Map()
  let running = true
  const appending = peers.map(async ({ service, peerId }) => {
    for (let k = 0; running; k++) indices.set(`${peerId} ${k}`, await service.append(bytes(`${peerId} ${k}`)))
  })
  return async () => {
    running = false
    await Promise.all(appending)
    return indices
  }
}

describe.each([
  ['hash', 4],
  ['recursive', 4],
  ['relaxed', 6],
])('%s', (protocol, n) => {
  test('a dead member is replaced under load, and calls and readers carry on', async () => {
    const { committee, peers } = await found(n, { protocol })
    const before = await agree(peers, 'before')
    const [dead, ...alive] = peers
    await dead.stop()
    const [newcomer] = await enlist(1, committee)
    const read = []
    const reading = (async () => {
      for await (const { value } of alive[0].service.log())
        if (read.push(text(value)) && text(value) === 'last') return
    })()
    // Too few propose for this to be decided before the newcomer does.
    const waiting = Promise.all([...alive.slice(1), newcomer].map((peer) => peer.propose('across')))
    const finish = load(alive)

    const [next] = await change(alive, { add: [newcomer], remove: [dead] })
    const members = [...alive, newcomer]
    expect(next.members.map(({ peerId }) => peerId).sort()).toEqual(
      members.map(({ peerId }) => peerId).sort(),
    )
    expect(new Set(await waiting).size).toBe(1)
    const indices = await finish()
    await newcomer.service.append(bytes('last'))
    await reading

    for (const member of members) expect(await member.entries()).toEqual(read)
    for (const [entry, index] of indices) expect(read[index]).toBe(entry)
    expect(await newcomer.service.append(bytes(read[0]))).toBe(0)
    expect(await agree(members, 'before')).toBe(before)
    await verify(committee, await newcomer.service.prove({ index: 0 }), bytes(read[0]))
    await verify(committee, await newcomer.service.prove({ id: 'before' }), bytes(before))

    await dead.start()
    await eventually(() => expect(dead.events).toContain('removed 1'))
    await expect(dead.service.append(bytes('x'))).rejects.toEqual(named('RemovedError'))
    for (const member of members) await eventually(() => expect(member.service.status().problems).toEqual([]))
    expect([...peers, newcomer].flatMap(({ faults }) => faults)).toEqual([])
    expect([newcomer.events, alive[0].events, dead.events]).toEqual([
      ['change 1'],
      ['change 1'],
      ['change 1', 'removed 1'],
    ])
  })

  test('every member is replaced at once, and a restart with the original options works', async () => {
    const { committee, peers } = await found(n, { protocol })
    const before = await agree(peers, 'before')
    await peers[0].service.append(bytes('first'))
    const heirs = await enlist(n, committee)
    await change(peers, { add: heirs, remove: peers })
    for (const peer of peers) await peer.seated('removed')
    await Promise.all([...peers, ...heirs].map((peer) => peer.stop()))

    await Promise.all(heirs.map((heir) => heir.start()))
    expect(await agree(heirs, 'before')).toBe(before)
    await agree(heirs, 'after')
    expect(await heirs[1].service.append(bytes('second'))).toBe(1)
    expect(await heirs[2].entries()).toEqual(['first', 'second'])
    expect((await collect(heirs[3].service.decisions())).sort()).toEqual(['after', 'before'])
  })
})

test('a committee grows from one, renews its keys and shrinks, and a sleeper learns that it is out', async () => {
  const { committee, peers } = await found(1)
  const first = await agree(peers, 'first')
  const second = await enlist(3, committee)
  await change(peers, { add: second })
  const [sleeper, ...rest] = [...peers, ...second]
  await Promise.all(rest.map((peer) => peer.seated()))
  const [renewed] = await change([sleeper, ...rest], {})
  expect(renewed.coinKeys).not.toEqual(committee.coinKeys)
  await sleeper.stop()

  await expect(change(rest, { remove: [sleeper] })).rejects.toMatchObject({ reason: 'lowersT' })
  await change(rest, { remove: [sleeper], lowerT: true })
  // This one has only the first file, none of whose members is left.
  const [last] = await enlist(1, committee)
  await change(rest, { add: [last], remove: rest })
  for (const peer of rest) await peer.seated('removed')
  await Promise.all(rest.map((peer) => peer.stop()))
  expect(await last.propose('first')).toBe(first)

  await sleeper.start()
  await sleeper.seated('removed')
  expect(sleeper.service.committee().fingerprint).toBe(last.service.committee().fingerprint)
})

test('a closed member reopens for an instance in which another has voted', async () => {
  const { peers } = await found(4)
  await agree(peers, 'warm')
  await peers[3].stop()
  const alive = peers.slice(0, 3)
  // Only one member gets the others' votes, so it alone comes to an AUX.
  let losing = true
  const [voter] = alive
  const place = voter.service.committee().members.findIndex(({ peerId }) => peerId === voter.peerId)
  lose((sender, id, { protocol }) => losing && id === 'aslow' && protocol === ABBA && sender === place)
  const deciding = agree(alive, 'slow')
  await eventually(() => expect(voter.service.status().instances[0]?.waitingFor).toMatch(/^the vote/))
  const [newcomer] = await enlist(1, voter.service.committee())
  const changing = change(alive, { add: [newcomer], remove: [peers[3]] })
  await eventually(() =>
    expect(voter.service.status().change?.message).toContain(
      `Waiting for ${[voter, peers[3]]
        .map(({ peerId }) => peerId)
        .sort()
        .map((peerId) => defaultName(peerId))
        .join(', ')}. This member is waiting for "slow"`,
    ),
  )
  // A proposal that is held back must not draw the others into its instance, although they ask after it.
  const held = Promise.all(alive.slice(1).map((peer) => peer.propose('held')))
  await new Promise((resolve) => setTimeout(resolve, 2000))
  expect(alive.map((peer) => openAt(peer.service).includes('held'))).toEqual([false, true, true])

  losing = false
  const value = await deciding
  await changing
  expect(await newcomer.propose('slow')).toBe(value)
  const later = await newcomer.propose('held')
  expect(await held).toEqual([later, later])
})

test('a newcomer that never comes is named, approvals can differ and be withdrawn, and the committee goes on', async () => {
  const { peers } = await found(4)
  const [absent, other] = await Peer.make(2)
  const calls = [peers[0], peers[1], peers[3]].map((peer, at) =>
    change([peer], { add: [at < 2 ? absent : other] }).catch((error) => error),
  )
  await eventually(() =>
    expect(peers[2].service.status().change).toMatchObject({
      stage: 'approving',
      needed: 3,
      proposals: [{ add: [absent.peerId] }, { add: [other.peerId], approvedBy: [peers[3].peerId] }],
    }),
  )
  calls.push(change([peers[2]], { add: [absent] }).catch((error) => error))
  await eventually(() =>
    expect(peers[3].service.status().change).toMatchObject({ stage: 'keys', waitingFor: [absent.peerId] }),
  )
  await agree(peers, 'meanwhile')

  await peers[0].service.withdraw()
  await eventually(() => expect(stageAt(peers[1])).toBe('approving'))
  expect(peers[1].service.status().lastFailure).toContain(`${defaultName(peers[0].peerId)} withdrew`)
  await Promise.all(peers.map(({ service }) => service.withdraw()))
  expect(await Promise.all(calls)).toEqual(new Array(4).fill(named('ChangeError')))
  await eventually(() => expect(peers.map(stageAt)).toEqual(new Array(4).fill(undefined)))
  expect(peers[0].service.status()).toMatchObject({ epoch: 0, log: { length: 0 } })
})

test('a newcomer that deals a false share is named, and a later attempt succeeds', async () => {
  const { committee, peers } = await found(4)
  const [cheat, honest] = await enlist(2, committee)
  const place = [...peers, cheat]
    .map(({ peerId }) => peerId)
    .sort()
    .indexOf(cheat.peerId)
  const { partsFor } = Keygen.prototype
  const spy = vi.spyOn(Keygen.prototype, 'partsFor').mockImplementation(function (member) {
    return partsFor.call(this, this.init.self === place && member !== place ? member + 1 : member)
  })
  onTestFinished(() => spy.mockRestore())
  const failures = await Promise.all(
    peers.slice(1).map((peer) => change([peer], { add: [cheat] }).catch((error) => error)),
  )
  for (const { message } of failures)
    expect(message).toContain(`${defaultName(cheat.peerId)} dealt a false key share`)
  await agree(peers, 'meanwhile')

  spy.mockRestore()
  await change(peers, { add: [honest] })
  await agree([...peers, honest], 'after')
  expect(cheat.service.status().seat).toBe('newcomer')
})

test('a member that loses its store, and so its key share, says so and gets a new one', async () => {
  const { peers } = await found(4)
  const before = await agree(peers, 'before')
  await peers[0].service.append(bytes('first'))
  await change(peers, {})
  const after = await agree(peers, 'after')
  const [lost, ...rest] = peers
  await lost.stop()
  lost.store = new MapStore()
  await lost.start()
  await lost.seated('newcomer')
  expect(lost.service.status().problems).toEqual([
    expect.objectContaining({ message: expect.stringContaining('no key share') }),
  ])

  await change(rest, {})
  expect([await lost.propose('before'), await lost.propose('after')]).toEqual([before, after])
  expect(await lost.entries()).toEqual(['first'])
  await rest[0].stop()
  await agree(without(peers, rest[0]), 'later')
})

test('a newcomer of a pruned committee gets the hashes and the digests', async () => {
  const { committee, peers } = await found(4)
  await agree(peers, 'old')
  await Promise.all([0, 1, 2, 3].map((k) => peers[0].service.append(bytes(`entry ${k}`))))
  await eventually(() => expect(peers.flatMap(({ service }) => service.status().instances)).toEqual([]))
  await Promise.all(peers.map(({ service }) => service.prune({ before: 4 })))
  await Promise.all(peers.map(({ service }) => service.pruneDecisions({ id: 'old' })))
  const [newcomer] = await enlist(1, committee)
  await change(peers, { add: [newcomer] })
  await expect(newcomer.propose('old')).rejects.toEqual(named('PrunedError'))
  expect(await newcomer.service.append(bytes('entry 2'))).toBe(2)
  expect(newcomer.service.status().log).toMatchObject({ first: 4, length: 4 })
})

test('a member that a restoration has left behind stops at the handover that follows it', async () => {
  const { committee, peers } = await found(4)
  await agree(peers, 'before')
  await Promise.all(peers.map((peer) => peer.stop()))
  const [kept, ...restored] = peers
  for (const { store, peerId } of restored) {
    const ledger = new Ledger(store, () => {})
    await ledger.open({ committee: committee.fingerprint, peerId })
    saveRestoration(ledger, '1-0123456789abcdef')
    await ledger.accept()
  }
  await Promise.all(restored.map((peer) => peer.start()))
  await change(restored, { remove: [kept], lowerT: true })

  await kept.start()
  await eventually(() => expect(kept.service.status().failure).toContain('restored from a backup'))
  expect(kept.service.status().epoch).toBe(0)
})

test('a newcomer starts from the file of a later epoch, and views that are costly to read are refused', async () => {
  const { peers } = await found(4)
  const [present] = await change(peers, {})
  const [newcomer] = await enlist(1, present)
  const [faulty, victim, ...rest] = peers
  const chain = (fields) => ({
    version: 1,
    protocol: 'hash',
    first: { fingerprint: present.fingerprint, members: [] },
    handovers: [],
    ...fields,
  })
  const costly = [
    chain({ handovers: new Array(1_000_000).fill({}) }),
    chain({ first: { fingerprint: present.fingerprint, members: [`1${'z'.repeat(1_000_000)}`] } }),
  ]
  for (const [at, one] of costly.entries()) {
    const view = bytes(
      JSON.stringify({ run: 0, serial: 0, view: { epoch: 9, chain: { chain: one, committee: present } } }),
    )
    const target = [victim, rest[0]][at]
    const stream = await faulty.node.dialProtocol(target.node.peerId, '/ocior/members/2.0.0')
    stream.send(concat([varint(view.length), view]))
    await eventually(() => expect(target.faults).toEqual([expect.objectContaining({ protocol: 'members' })]))
  }
  await change(peers, { add: [newcomer] })
  await agree([...peers, newcomer], 'after')
})

test("the leavers stay until the newcomers have the app's snapshot", async () => {
  const counter = ({ service }) => {
    let count = 0
    const restore = (snapshot) => {
      count = Number(text(snapshot))
    }
    return replicate(service, { apply: () => ++count, snapshot: () => bytes(`${count}`), restore })
  }
  const { committee, peers } = await found(2)
  const apps = await Promise.all(peers.map(counter))
  for (const entry of ['one', 'two', 'three']) await apps[0].submit(bytes(entry))
  await Promise.all(peers.map(({ service }) => service.prune({ before: 3 })))
  // As if nobody answered in time.
  const spy = vi.spyOn(Survey.prototype, 'turn').mockReturnValue(true)
  onTestFinished(() => spy.mockRestore())
  const [heir] = await enlist(1, committee)
  await change(peers, { add: [heir], remove: peers })
  await heir.seated()
  const surveys = spy.mock.calls.length
  await eventually(() => expect(spy.mock.calls.length).toBeGreaterThan(surveys + 1))
  expect(peers.map(({ service }) => service.status().seat)).toEqual(['leaving', 'leaving'])

  spy.mockRestore()
  for (const peer of peers) await peer.seated('removed')
  await Promise.all(peers.map((peer) => peer.stop()))
  expect(await (await counter(heir)).submit(bytes('four'))).toBe(4)
})

test('a member that has a share of a later committee does not begin afresh in the first', async () => {
  const { peers } = await found(1)
  const [member] = peers
  await member.stop()
  member.store = new MapStore()
  const vault = { isUsed: true, load: () => undefined }
  await expect(member.start({ ...member.init, afresh: true, vault })).rejects.toThrow(
    'could seat members that were removed',
  )
  expect(member.store.map.size).toBe(0)
})
