import { expect, test } from 'vitest'
import { dealCommittee } from '../../src/index.ts'
import { bytes, eventually } from '../support/committee.js'
import { Peer } from './helpers.js'

test('names outlast a change of members and a restart, and can be edited', async () => {
  const [alice, bob, carol] = await Peer.make(3)
  const { committee, keyShares } = await dealCommittee({
    members: [
      { peerId: alice.peerId, multiaddrs: [alice.listen], name: 'alice' },
      { peerId: bob.peerId, multiaddrs: [bob.listen], name: 'bob' },
    ],
  })
  await Promise.all([
    ...[alice, bob].map((peer) => peer.start({ committee, keyShare: keyShares.get(peer.peerId) })),
    carol.start({ committee, newcomer: true }),
  ])
  await expect(alice.service.change({ remove: ['robert'] })).rejects.toThrow(/nor a member's name/)
  const wish = { add: [`Çarol=${carol.address}`], remove: ['Bob'] }
  const first = alice.service.change(wish)
  await eventually(() => expect(alice.service.status().change.message).toContain('Not yet approved by bob.'))
  await Promise.all([first, bob.service.change(wish)])
  await carol.seated()
  const names = { [alice.peerId]: 'alice', [bob.peerId]: 'bob', [carol.peerId]: 'Çarol' }
  for (const { service } of [alice, carol]) expect(service.status().names).toEqual(names)
  expect(
    carol.service
      .committee()
      .members.map(({ name }) => name)
      .sort(),
  ).toEqual(['alice', 'Çarol'])

  await alice.stop()
  const members = committee.members.map((member) => ({ ...member, name: member.name.toUpperCase() }))
  await alice.start({ ...alice.init, committee: { ...committee, members }, names: { [carol.peerId]: 'c' } })
  await alice.seated()
  expect(alice.service.status().names).toEqual({
    [alice.peerId]: 'ALICE',
    [bob.peerId]: 'BOB',
    [carol.peerId]: 'c',
  })
  alice.service.propose('x', bytes('x')).catch(() => {})
  await eventually(() =>
    expect(alice.service.status().instances).toMatchObject([
      { waitingFor: '1 of 2 proposals', awaited: [carol.peerId], message: '1 of 2 proposals; missing: c' },
    ]),
  )
})
