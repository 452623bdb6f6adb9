import { bootstrap } from '@libp2p/bootstrap'
import { describe, expect, test, vi } from 'vitest'
import { parseInvite } from '../../src/forming/invite.ts'
import { formCommittee, joinCommittee } from '../../src/index.ts'
import { bytes, text } from '../support/committee.js'
import { amend, expectFormed, Person } from './helpers.js'

describe('a ceremony', () => {
  test("of 8 under libp2p's default limits gives a committee that decides", async () => {
    const people = await Person.many(8)
    const [creator, ...joiners] = people
    const invite = await creator.create({ size: 8, protocol: 'recursive', maxValueSize: 1000 })
    for (const joiner of joiners) joiner.join(invite)

    const committee = await expectFormed(people)
    expect(committee).toMatchObject({ protocol: 'recursive', maxValueSize: 1000 })
    expect(Object.keys(committee.coinKeys)).toEqual(['1', '2', '3'])
    for (const { id, addresses, progress } of people) {
      expect(committee.members).toContainEqual({ peerId: id, multiaddrs: addresses })
      expect(progress.at(-1)).toMatchObject({ stage: 'finishing', size: 8 })
    }

    const services = []
    for (const person of people) services.push(await person.run(people.slice(0, services.length)))
    const decisions = await Promise.all(services.map((service, at) => service.propose('a', bytes(`${at}`))))
    expect(new Set(decisions.map(({ value }) => text(value))).size).toBe(1)
  })

  test.each([
    [1, 'hash'],
    [2, 'recursive'],
  ])('of %i for %s ends, and leaves no timer, handler or stream behind', async (size, protocol) => {
    const people = await Person.many(size)
    const timers = ['Timeout', 'Interval'].map((kind) => {
      const started = []
      const real = globalThis[`set${kind}`]
      const spy = vi.spyOn(globalThis, `set${kind}`).mockImplementation((...args) => {
        const timer = real(...args)
        if (new Error().stack.split('\n').slice(1, 5).join().includes('src/forming')) started.push(timer)
        return timer
      })
      return { started, spy, cleared: vi.spyOn(globalThis, `clear${kind}`) }
    })
    const invite = await people[0].create({ size, protocol })
    people[1]?.join(invite)
    await expectFormed(people)

    for (const { node } of people) {
      expect(node.getProtocols()).toEqual([])
      expect(node.listenerCount('stop')).toBe(0)
      const streams = node.getConnections().flatMap((connection) => connection.streams)
      expect(streams.filter(({ protocol }) => protocol.startsWith('/ocior'))).toEqual([])
    }
    for (const { started, spy, cleared } of timers) {
      const ended = new Set(cleared.mock.calls.flat())
      spy.mockRestore()
      cleared.mockRestore()
      expect(started.length).toBeGreaterThan(0)
      expect(started.filter((timer) => !ended.has(timer)).length).toBe(0)
    }
  })

  test('waits for a creator that is not up yet, and says so', async () => {
    const [creator, joiner] = await Person.many(2)
    const invite = await creator.create({ size: 2 })
    const listen = creator.addresses
    await creator.node.stop()
    expect((await creator.failure).name).toBe('NotRunningError')

    joiner.join(invite)
    await joiner.hears(`Waiting for the creator ${creator.id} (`)
    await creator.restart({ addresses: { listen } })
    expect(await creator.create({ size: 2 })).toBe(invite)
    await expectFormed([creator, joiner])
  })

  test("finds the creator through the host's discovery module, and takes a member that only dials", async () => {
    const creator = await Person.start()
    const invite = await creator.create({ size: 2 })
    const list = creator.node.getMultiaddrs().map(String)
    const joiner = await Person.start({ addresses: {}, peerDiscovery: [bootstrap({ list, timeout: 50 })] })
    joiner.join(amend(invite, { creator: { peerId: creator.id, multiaddrs: [] } }))
    await expectFormed([creator, joiner])
  })

  test('shows who comes and goes, and gives the seat of one who left to the next', async () => {
    const [creator, early, quitter, ...late] = await Person.many(5)
    const invite = await creator.create({ size: 4 })
    early.join(invite)
    await early.hears('this member, has arrived (2 of 4)')
    quitter.join(invite)
    await early.hears(`${quitter.id} has arrived (3 of 4)`)
    expect((await quitter.quit()).name).toBe('AbortError')
    await early.hears(`${quitter.id} has left (2 of 4)`)
    for (const joiner of late) joiner.join(invite)
    await expectFormed([creator, early, ...late])
  })

  test('makes a new invite each time that it does not resume', async () => {
    const creator = await Person.start()
    const first = await creator.create({ size: 2 })
    await creator.quit()
    const second = await creator.create({ size: 2, resume: undefined })
    expect(parseInvite(second).secret).not.toEqual(parseInvite(first).secret)
  })

  test('refuses a wrong call before it saves anything', async () => {
    const [person, deaf] = [await Person.start(), await Person.start({ addresses: {} })]
    const init = { size: 4, save: vi.fn(), onInvite() {} }
    const form = (change, { node } = person) => formCommittee(node, { ...init, ...change })
    await expect(form({ size: 256 })).rejects.toThrow('size must be a whole number from 1 to 255')
    await expect(form({ protocol: 'fast' })).rejects.toThrow('protocol must be hash or recursive or relaxed')
    await expect(form({ save: undefined })).rejects.toThrow('save must be a function')
    await expect(form({ signal: AbortSignal.abort() })).rejects.toMatchObject({ name: 'AbortError' })
    await expect(form({}, deaf)).rejects.toThrow('no address to put in the invite')
    const invite = await person.create({ size: 2 })
    await expect(form({})).rejects.toThrow('in a ceremony already')
    const mistyped = joinCommittee(deaf.node, { ...init, invite: invite.slice(0, -3) })
    await expect(mistyped).rejects.toMatchObject({ name: 'InvalidInviteError' })
    expect(init.save).not.toHaveBeenCalled()
  })
})
