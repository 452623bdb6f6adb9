import { beforeEach, describe, expect, test, vi } from 'vitest'
import { LINGER_MS } from '../../src/forming/drive.ts'
import { eventually } from '../support/committee.js'
import { amend, expectFormed, finish, Person } from './helpers.js'

/** The field that each of a member's four saves adds. */
const SAVES = ['seed', 'roster', 'confirmed', 'formed']

/** A `save` that fails at the first state with `field`, before or after it reaches the disk. */
const crashAt = (person, field, written) => (state) => {
  const fatal = JSON.parse(state)[field] !== undefined
  if (!fatal || written) person.disk = state
  if (fatal) throw new Error('crash')
}

describe.each(['before', 'after'])('a crash just %s a save', (when) => {
  // Those that are done stay until `finish` sends them away, however long the restart takes.
  beforeEach(() => {
    const { setTimeout } = globalThis
    const patient = (task, ms, ...rest) => setTimeout(task, ms === LINGER_MS ? 600_000 : ms, ...rest)
    const spy = vi.spyOn(globalThis, 'setTimeout').mockImplementation(patient)
    return () => spy.mockRestore()
  })

  test.each(SAVES)('of %s is resumed by a joiner, on a new port', async (field) => {
    const people = await Person.many(3)
    const [creator, steady, shaky] = people
    const invite = await creator.create({ size: 3 })
    steady.join(invite)
    shaky.join(invite, { save: crashAt(shaky, field, when === 'after') })
    expect((await shaky.failure).message).toBe('crash')
    const { seed } = shaky.state
    await shaky.restart()
    shaky.join(invite)
    await finish(people)
    if (seed !== undefined) expect(shaky.state.seed).toBe(seed)
  })

  test.each(SAVES)('of %s is resumed by the creator, under the same invite', async (field) => {
    const people = await Person.many(3)
    const [creator, ...joiners] = people
    const save = crashAt(creator, field, when === 'after')
    const shown = await creator.create({ size: 3, save }).catch(() => undefined)
    expect(shown === undefined).toBe(field === 'seed')
    if (shown !== undefined) for (const joiner of joiners) joiner.join(shown)
    expect((await creator.failure).message).toBe('crash')
    await creator.restart({ addresses: { listen: creator.addresses } })
    const invite = await creator.create({ size: 3 })
    if (shown === undefined) for (const joiner of joiners) joiner.join(invite)
    else expect(invite).toBe(shown)
    await finish(people)
  })
})

test('a member that lacks the last confirmations gets them when t + 1 others run the committee', async () => {
  const people = await Person.many(4)
  const [creator, late, ...others] = people
  const invite = await creator.create({ size: 4 })
  for (const joiner of others) joiner.join(invite)
  await late.cheat(invite, (message) => (message.done ? undefined : message))
  // They leave by themselves, though one member never says that it is done.
  await expectFormed(people)
  // As if that one had crashed before it saved their confirmations.
  late.disk = JSON.stringify({ ...late.state, formed: undefined })
  await late.restart({ addresses: { listen: late.addresses } })

  // A cheat has also told it of a failure, which the second run must look past.
  const failure = { kind: 'badShare', culprit: creator.id, witnesses: [others[0].id] }
  late.join(invite, { resume: JSON.stringify({ ...late.state, failed: { failure } }) })
  await late.hears(
    `unless other members did finish with the fingerprint ${(await creator.result).committee.fingerprint}`,
  )
  await others[0].run()
  await eventually(() => expect(late.progress.at(-1).message).toContain('gives it by running the committee'))
  expect(late.state.formed).toBeUndefined()
  await others[1].run()
  await finish(people)
})

test('a member that comes back without its state is named', async () => {
  const [creator, forgetful] = await Person.many(2)
  const invite = await creator.create({ size: 2 })
  await forgetful.cheat(invite, (message) => (message.dealing ? message : undefined))
  await creator.hears('Confirming')
  await forgetful.quit()
  forgetful.join(invite, { resume: undefined })
  expect((await creator.failure).message).toContain(`${forgetful.id} showed two different commitments`)
})

test('a saved state is refused under another key, role, terms or invite', async () => {
  const [creator, joiner, other] = await Person.many(3)
  const invite = await creator.create({ size: 2 })
  joiner.join(invite)
  await expectFormed([creator, joiner])
  const refused = (call, words) =>
    expect(call).rejects.toMatchObject({ reason: 'state', message: expect.stringContaining(words) })

  await refused(other.join(invite, { resume: joiner.disk }), `is that of ${joiner.id}`)
  await refused(joiner.create({ size: 2 }), 'is that of a joiner')
  await refused(creator.join(invite), 'Resume by creating')
  await refused(creator.create({ size: 3 }), 'other terms (2 members, hash')
  await refused(joiner.join(amend(invite, { secret: new Uint8Array(16) })), 'under another invite')
  await refused(joiner.join(invite, { resume: joiner.disk.slice(0, -9) }), 'is damaged')
  await refused(joiner.join(invite, { resume: '{"version":2}' }), 'format version 2, newer')
})
