import { createHash, createHmac } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import fc from 'fast-check'
import { pipe } from 'it-pipe'
import { encodingLength, decode as readVarint } from 'uint8-varint'
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { beforeAll, describe, expect, test } from 'vitest'
import { loadRistretto } from '../../protocols/coin/ristretto.ts'
import { coinGroups, contains, MAX_MEMBERS } from '../../protocols/core/group.ts'
import { peerIdBytes } from '../../src/committee/members.ts'
import { Ceremony } from '../../src/forming/ceremony.ts'
import { frames } from '../../src/forming/conversation.ts'
import { encodeInvite, parseInvite, proofOf } from '../../src/forming/invite.ts'
import { FormingMessage } from '../../src/forming/messages.pb.ts'
import {
  decodeMessage,
  encodeMessage,
  MAX_HANDSHAKE_SIZE,
  MAX_MESSAGE_SIZE,
} from '../../src/forming/messages.ts'
import { FormingFile } from '../../src/node/folder/forming-file.ts'

const SEEDED = { seed: 1, numRuns: 1000 }
const fixture = (path) => fileURLToPath(new URL(`../fixtures/${path}`, import.meta.url))
const vectors = JSON.parse(readFileSync(fixture('vectors/forming.json')))
const { text: invite, ...listed } = vectors.invite
const terms = { ...listed, secret: fromString(listed.secret, 'hex') }
const [creator, second] = vectors.members.map(({ peerId }) => peerId)
const hash = new Uint8Array(32)

const bodyOf = (frame) => frame.subarray(encodingLength(readVarint(frame)))

/** One of `samples` with up to three bytes changed and perhaps cut short, or any bytes. */
const damaged = (samples) =>
  fc.oneof(
    { weight: 1, arbitrary: fc.uint8Array({ maxLength: 100, size: 'max' }) },
    {
      weight: 4,
      arbitrary: fc
        .tuple(
          fc.constantFrom(...samples),
          fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }),
          fc.option(fc.nat(), { freq: 2 }),
        )
        .map(([sample, changes, end]) =>
          changes
            .reduce((bytes, [at, byte]) => bytes.with(at % bytes.length, byte), sample)
            .subarray(0, end === null ? undefined : end % sample.length),
        ),
    },
  )

beforeAll(loadRistretto)

describe('an invite', () => {
  const body = fromString(invite.slice('ocior1-'.length), 'base32').subarray(0, -4)
  const sealed = (prefix, bytes) => {
    const checksum = createHash('sha256').update(prefix).update(bytes).digest().subarray(0, 4)
    return prefix + toText(concat([bytes, checksum]), 'base32')
  }

  test('has a fixed text, and reads alike in capitals or wrapped', () => {
    expect(encodeInvite(terms)).toBe(invite)
    expect(sealed('ocior1-', body)).toBe(invite)
    const mailed = `\ufeff ${invite.toUpperCase().replace(/.{40}/g, '$&\r\n')}\n`
    expect(encodeInvite(parseInvite(mailed))).toBe(invite)
  })

  test('is called mistyped with any character changed, dropped or doubled', () => {
    for (const [at, letter] of [...invite].entries()) {
      for (const typo of [letter === '2' ? '3' : '2', '', letter + letter]) {
        expect(() => parseInvite(invite.slice(0, at) + typo + invite.slice(at + 1))).toThrow(/mistyped/)
      }
    }
  })

  test('of a newer format asks for an upgrade', () => {
    expect(() => parseInvite(sealed('ocior2-', body))).toThrow(/format version 2.*upgrade/)
  })

  test('with any body behind a right checksum is read whole or refused by name', () => {
    const property = fc.property(damaged([body]), (bytes) => {
      let read
      try {
        read = encodeInvite(parseInvite(sealed('ocior1-', bytes)))
      } catch (error) {
        return error.name === 'InvalidInviteError'
      }
      return encodeInvite(parseInvite(read)) === read
    })
    fc.assert(property, SEEDED)
  })

  test('is proved by the HMAC that the docs specify', () => {
    const challenge = fromString(vectors.proof.challenge, 'hex')
    const words = ['ocior/forming/1/proof', '4', 'hash', '4194304'].map((word) => Buffer.from(word))
    const mac = createHmac('sha256', terms.secret)
    for (const part of [...words, ...[creator, second, creator].map(peerIdBytes), challenge]) {
      mac.update(Uint8Array.of(part.length)).update(part)
    }
    expect(mac.digest('hex')).toBe(vectors.proof.proof)
    expect(toText(proofOf(terms, second, creator, challenge), 'hex')).toBe(vectors.proof.proof)
  })
})

test('the fixture of a resume file opens, and its member says the same again', async () => {
  const { privateKey, listen, state } = await new FormingFile(fixture('forming')).read()
  expect(peerIdFromPrivateKey(privateKey).toString()).toBe(second)
  expect(state.confirmed.committee.fingerprint).toBe(vectors.fingerprint)
  const ceremony = Object.assign(new Ceremony(state, [listen]), { saved: state })
  const said = [...ceremony.script(creator)].map(([key, compose]) => [
    key,
    toText(encodeMessage(compose()), 'hex'),
  ])
  expect(Object.fromEntries(said)).toEqual(vectors.secondToFirst)
})

describe('a message', () => {
  const members = vectors.members.map(({ peerId, multiaddrs }) => ({ peerId, multiaddrs }))
  const samples = [
    ...Object.values(vectors.secondToFirst).map((frame) => fromString(frame, 'hex')),
    ...[
      { challenge: hash },
      { hello: { proof: hash, multiaddrs: members[0].multiaddrs } },
      { refusal: 'notYet' },
      { roster: { members } },
      { done: hash },
      { failure: { kind: 'twoDealings', culprit: creator, witnesses: [second, creator] } },
    ].map(encodeMessage),
  ].map(bodyOf)

  test('of any bytes is refused or well-formed, and never makes a member throw or finish', () => {
    for (const sample of samples) expect(bodyOf(encodeMessage(decodeMessage(sample)))).toEqual(sample)
    const property = fc.property(damaged(samples), fc.boolean(), (bytes, gathering) => {
      const message = decodeMessage(bytes)
      if (message === undefined) return
      expect(Object.keys(message)).toHaveLength(1)
      const { peerId, seed } = vectors.members[2]
      const ceremony = new Ceremony(
        { version: 1, peerId, invite, seed, roster: gathering ? undefined : members },
        [],
      )
      for (const from of [second, creator]) ceremony.receive(from, message)
      expect(ceremony.state.confirmed).toBeUndefined()
    })
    fc.assert(property, { ...SEEDED, numRuns: 3000 })
  })

  test('as large as any committee needs is within the limits, and one more of anything is not', () => {
    const groups = coinGroups('recursive', MAX_MEMBERS)
    const sets = Math.max(
      ...Array.from({ length: MAX_MEMBERS }, (_, at) => groups.filter((group) => contains(group, at)).length),
    )
    const part = (points) => ({
      points: Array(points).fill(hash),
      challenge: hash,
      response: hash,
      share: hash,
    })
    const dealing = (parts, points) => ({
      dealing: { context: hash, parts: Array(parts).fill(part(points)) },
    })
    const hello = (count, length) => ({
      hello: { proof: hash, multiaddrs: Array(count).fill('x'.repeat(length)) },
    })
    const confirmation = (count) => ({ confirmation: { digests: Array(count).fill(hash) } })
    const passes = (message) => decodeMessage(FormingMessage.encode(message)) !== undefined
    const points = groups[0].t + 1

    expect([dealing(sets, points), hello(8, 256), confirmation(255)].every(passes)).toBe(true)
    const over = [dealing(sets + 1, 1), dealing(1, points + 1), hello(9, 1), hello(1, 257), confirmation(256)]
    expect(over.filter(passes)).toEqual([])
    expect(encodeMessage(hello(8, 256)).length).toBeLessThan(MAX_HANDSHAKE_SIZE)
    const roster = { members: Array(MAX_MEMBERS).fill({ peerId: creator, ...hello(8, 256).hello }) }
    expect(encodeMessage({ roster }).length).toBeLessThan(MAX_MESSAGE_SIZE)
    expect(passes({ done: hash, challenge: hash })).toBe(false)
    expect(passes({ hello: { proof: hash, multiaddrs: ['/dns/\u001b[2J/tcp/1'] } })).toBe(false)
  })

  test('is read under the limit in force after the one before it, however the stream is cut', async () => {
    const [small, large] = [{ done: hash }, { confirmation: { digests: Array(200).fill(hash) } }].map(
      encodeMessage,
    )
    const stream = concat([small, large, small])
    const property = fc.asyncProperty(
      fc.integer({ min: 1, max: 8000 }),
      fc.boolean(),
      async (size, raise) => {
        const chunks = Array.from({ length: Math.ceil(stream.length / size) }, (_, at) =>
          stream.subarray(at * size, (at + 1) * size),
        )
        const seen = []
        const limit = () => (raise && seen.length > 0 ? MAX_MESSAGE_SIZE : MAX_HANDSHAKE_SIZE)
        for await (const body of pipe(chunks, frames(limit))) seen.push(body?.length)
        expect(seen).toEqual(raise ? [34, 6803, 34] : [34, undefined])
      },
    )
    await fc.assert(property, { ...SEEDED, numRuns: 100 })
  })
})
