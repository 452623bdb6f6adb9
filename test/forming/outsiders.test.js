import { randomBytes } from '@noble/hashes/utils.js'
import { pipe } from 'it-pipe'
import { describe, expect, test } from 'vitest'
import { frames } from '../../src/forming/conversation.ts'
import { parseInvite, proofOf } from '../../src/forming/invite.ts'
import { decodeMessage, encodeMessage, MAX_MESSAGE_SIZE } from '../../src/forming/messages.ts'
import { FORMING_PROTOCOL } from '../../src/network/release.ts'
import { amend, expectFormed, Person } from './helpers.js'

/** A bare stream from one person to another. `next` gives undefined once it is over. */
async function open(from, to) {
  const stream = await from.node.dialProtocol(to.node.getMultiaddrs(), FORMING_PROTOCOL)
  const bodies = pipe(
    stream,
    frames(() => MAX_MESSAGE_SIZE),
  )
  const next = async () => {
    const { value } = await bodies.next().catch(() => ({}))
    return value && decodeMessage(value)
  }
  const { challenge } = await next()
  return { stream, next, challenge, send: (message) => stream.send(encodeMessage(message)) }
}

describe('a joiner with a wrong invite', () => {
  test.each([
    ['secret', { secret: new Uint8Array(16) }],
    ['size', { size: 3 }],
    ['protocol', { protocol: 'relaxed' }],
    ['largest value', { maxValueSize: 5 }],
  ])('in its %s is told so, and the ceremony goes on', async (_, change) => {
    const [creator, joiner] = await Person.many(2)
    const invite = await creator.create({ size: 2 })
    joiner.join(amend(invite, change))
    expect(await joiner.failure).toMatchObject({
      name: 'FormingError',
      reason: 'invite',
      peerId: creator.id,
      message: expect.stringContaining(`The invite is wrong or out of date: its creator ${creator.id}`),
    })
    await creator.hears(`Turned away ${joiner.id}: its invite is wrong.`)
    joiner.join(invite)
    await expectFormed([creator, joiner])
  })

  test('whose creator has been replaced at that address is told so', async () => {
    const [creator, successor, joiner] = await Person.many(3)
    const invite = await creator.create({ size: 2 })
    joiner.join(amend(invite, { creator: { peerId: creator.id, multiaddrs: successor.addresses } }))
    const { reason, message } = await joiner.failure
    expect(reason).toBe('invite')
    expect(message).toContain(
      `another peer answers at ${successor.addresses[0]}, not its creator ${creator.id}`,
    )
  })
})

test('an extra joiner is told that the committee is full, and the ceremony goes on', async () => {
  const [creator, slow, extra] = await Person.many(3)
  const invite = await creator.create({ size: 2 })
  const disk = Promise.withResolvers()
  slow.join(invite, { save: (state) => JSON.parse(state).roster && disk.promise })
  await creator.hears('The roster is fixed')

  extra.join(invite)
  expect(await extra.failure).toMatchObject({
    reason: 'full',
    message: expect.stringContaining(`its creator ${creator.id} already has all 2 members`),
  })
  await creator.hears(`Turned away ${extra.id}: it holds the invite, but the committee is full.`)

  // Not even a member that is not the creator listens to it.
  const line = await open(extra, slow)
  line.send({ challenge: randomBytes(32) })
  line.send({
    hello: { proof: proofOf(parseInvite(invite), extra.id, slow.id, line.challenge), multiaddrs: [] },
  })
  expect(await line.next()).toEqual({ refusal: 'notListed' })
  line.send({ failure: { kind: 'badShare', culprit: creator.id, witnesses: [slow.id] } })
  expect(await line.next()).toBeUndefined()

  disk.resolve()
  await expectFormed([creator, slow])

  extra.join(invite)
  await extra.hears(
    '(it is up but not forming a committee). If it has finished already, the committee is full.',
  )
})

describe('with a list of those who may join', () => {
  test('a leaked invite takes no seat, also after the creator has resumed without the list', async () => {
    const [creator, joiner, thief] = await Person.many(3)
    const invite = await creator.create({ size: 2, allow: [creator.id, joiner.node.peerId] })
    await creator.quit()
    expect(await creator.create({ size: 2 })).toBe(invite)
    thief.join(invite)
    expect(await thief.failure).toMatchObject({
      reason: 'unlisted',
      peerId: creator.id,
      message: expect.stringContaining(thief.id),
    })
    await creator.hears(`Turned away ${thief.id}: it holds the invite, but is not on the list`)
    joiner.join(invite)
    await expectFormed([creator, joiner])

    await expect(creator.create({ size: 2, allow: [thief.id] })).rejects.toThrow(
      `${joiner.id} has a seat already`,
    )
  })

  test('that is wrong, nothing is saved', async () => {
    const creator = await Person.start()
    const other = '12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN'
    for (const [allow, words] of [
      [other, 'must be a list'],
      [[other, 'bob'], 'entry 2 of those who may join is not a peer ID'],
      [[other, ` ${other}`], 'is listed twice'],
      [[other, creator.id], 'the list of those who may join has 1'],
      [[], 'the list of those who may join has 0'],
    ]) {
      await expect(creator.create({ size: 3, allow })).rejects.toThrow(words)
    }
    expect(creator.disk).toBeUndefined()
  })
})

test('a proof counts for one stream, from one peer to one other, and nothing comes before it', async () => {
  const [creator, holder, stranger] = await Person.many(3)
  const invite = parseInvite(await creator.create({ size: 3 }))
  const answerTo = async (from, prove) => {
    const line = await open(from, creator)
    line.send({ challenge: line.challenge })
    line.send({ hello: { proof: prove(line.challenge), multiaddrs: [] } })
    return line.next()
  }
  let recorded
  const genuine = (challenge) => {
    recorded = proofOf(invite, holder.id, creator.id, challenge)
    return recorded
  }
  const refused = { refusal: 'wrongInvite' }
  expect(await answerTo(holder, genuine)).toHaveProperty('hello')
  expect(await answerTo(holder, () => recorded), 'replayed').toEqual(refused)
  expect(await answerTo(stranger, genuine), 'relayed').toEqual(refused)
  const reflected = (challenge) => proofOf(invite, creator.id, stranger.id, challenge)
  expect(await answerTo(stranger, reflected), 'reflected').toEqual(refused)
})

test('a stranger is cut off for junk, a long frame or a message out of turn, and holds one stream', async () => {
  const [creator, joiner, stranger] = await Person.many(3)
  const invite = await creator.create({ size: 2 })
  for (const junk of [
    Uint8Array.of(3, 1, 2, 3),
    Uint8Array.of(0x81, 0x20),
    new Uint8Array(9).fill(255),
    encodeMessage({ done: new Uint8Array(32) }),
    encodeMessage({ failure: { kind: 'badShare', culprit: creator.id, witnesses: [creator.id] } }),
  ]) {
    const line = await open(stranger, creator)
    line.stream.send(junk)
    expect(await line.next()).toBeUndefined()
  }
  const first = await open(stranger, creator)
  await open(stranger, creator)
  expect(await first.next()).toBeUndefined()

  joiner.join(invite)
  await expectFormed([creator, joiner])
})
