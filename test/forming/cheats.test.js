import { describe, expect, test } from 'vitest'
import { coinGroups } from '../../protocols/core/group.ts'
import { Keygen } from '../../protocols/keygen/keygen.ts'
import { encodeInvite } from '../../src/forming/invite.ts'
import { eventually } from '../support/committee.js'
import { finish, Person } from './helpers.js'

/** A ceremony of four, whose last joiner twists what it sends to the first, and reports no failure. */
async function withCheat(twist) {
  const [creator, victim, bystander, cheat] = await Person.many(4)
  const invite = await creator.create({ size: 4 })
  victim.join(invite)
  bystander.join(invite)
  await cheat.cheat(invite, (message, peer, ceremony) => {
    if (message.failure) return undefined
    return peer === victim.id ? twist(message, ceremony, peer) : message
  })
  return { invite, creator, victim, bystander, cheat, honest: [creator, victim, bystander] }
}

const inPart = (change) => (message) =>
  message.dealing
    ? { dealing: { ...message.dealing, parts: [{ ...message.dealing.parts[0], ...change }] } }
    : message

/** Once all know, they are spared their wait for the cheat's last word. */
async function expectBlamed(people, culprit, words) {
  await eventually(() => expect(people.filter(({ state }) => !state.failed)).toHaveLength(0))
  for (const person of people) {
    const error = await person.quit()
    expect(error).toMatchObject({ name: 'FormingError', reason: 'peer', peerId: culprit.id })
    expect(error.message).toMatch(new RegExp(`${culprit.id} ${words}.*begin again with a new invite`))
    expect(person.state.formed).toBeUndefined()
  }
}

describe('every honest member fails, and names the peer, when it', () => {
  test('deals a bad share to one of them', async () => {
    const { invite, honest, victim, creator, cheat } = await withCheat(
      inPart({ share: new Uint8Array(32).fill(1) }),
    )
    await expectBlamed(honest, cheat, 'sent (this member|\\w+) a bad share')
    expect((await creator.failure).message).toContain(
      `reports that ${cheat.id} sent ${victim.id} a bad share`,
    )
    expect(victim.state.confirmed).toBeUndefined()

    await expect(victim.join(invite), 'run again').rejects.toThrow(`${cheat.id} sent this member a bad share`)
  })

  test('deals without a valid proof', async () => {
    const { honest, cheat } = await withCheat(inPart({ response: new Uint8Array(32).fill(1) }))
    await expectBlamed(honest, cheat, 'sent .* commitments that are malformed or lack a valid proof')
  })

  test('shows different commitments to different members', async () => {
    const { honest, cheat } = await withCheat((message, { members, self }, peer) => {
      if (!message.dealing) return undefined
      const { context } = message.dealing
      const init = {
        context,
        groups: coinGroups('hash', 4),
        self: members.indexOf(self),
        seed: new Uint8Array(32),
      }
      return { dealing: { context, parts: new Keygen(init).partsFor(members.indexOf(peer)) } }
    })
    await expectBlamed(honest, cheat, 'showed different commitments to')
  })

  test("sends a roster in the creator's place", async () => {
    const { honest, cheat } = await withCheat((message, { members }) =>
      message.dealing
        ? { roster: { members: members.map((peerId) => ({ peerId, multiaddrs: [] })) } }
        : message,
    )
    await expectBlamed(honest, cheat, "sent .* a message that breaks the ceremony's rules")
  })

  test('is the creator, and shows different rosters to different members', async () => {
    const [creator, first, second, absent] = await Person.many(4)
    const terms = { size: 4, protocol: 'hash', maxValueSize: 100, secret: new Uint8Array(16) }
    const invite = encodeInvite({ ...terms, creator: { peerId: creator.id, multiaddrs: creator.addresses } })
    const third = await Person.start()
    const swap = (member) => (member.peerId === third.id ? { peerId: absent.id, multiaddrs: [] } : member)
    await creator.cheat(invite, (message, peer) => {
      if (message.roster)
        return peer === first.id ? { roster: { members: message.roster.members.map(swap) } } : message
      return undefined
    })
    for (const joiner of [first, second, third]) joiner.join(invite)
    await expectBlamed([first, second, third], creator, 'showed different rosters')
  })
})

describe('a member that a cheat leaves out of a committee that the others finish', () => {
  test('finishes too, on the word of t + 1 of them', async () => {
    const { honest, cheat } = await withCheat((message) => (message.dealing ? message : undefined))
    await finish([...honest, cheat])
  })
})
