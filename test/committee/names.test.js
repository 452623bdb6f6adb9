import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { expect, test } from 'vitest'
import { parseCommittee } from '../../src/committee/committee.ts'
import { dealCommittee } from '../../src/committee/deal.ts'
import { namesOf, peerNamed, withNames } from '../../src/committee/names.ts'
import { readAdded, wishOf } from '../../src/membership/wish.ts'

const fresh = async () => `${peerIdFromPrivateKey(await generateKeyPair('Ed25519'))}`
const [A, B, C] = await Promise.all([fresh(), fresh(), fresh()])
const { committee } = await dealCommittee({ members: [{ peerId: A, name: ' Zoe\u0308  Corp ' }] })
const renamed = (name) => parseCommittee({ ...committee, members: [{ peerId: A, name }] })

test('a name is tidied, may be edited or left out, and is outside the fingerprint', () => {
  expect(committee.members[0].name).toBe('Zoë Corp')
  expect(renamed('<b>東京</b>')).toMatchObject({
    fingerprint: committee.fingerprint,
    members: [{ name: '<b>東京</b>' }],
  })
  expect(renamed('tea ☕\ufe0f').members[0].name).toBe('tea ☕')
  expect(renamed(undefined).members).toStrictEqual([{ peerId: A, multiaddrs: [] }])
})

test.each([
  ['', /1 to 40/],
  ['a'.repeat(41), /1 to 40/],
  ['a\nb', /control/],
  ['a\u001b[2J', /control/],
  ['a\u202eb', /direction/],
  ['a\u3164', /invisible/],
  ['a\ud800', /control/],
  [`a${'\u0489'.repeat(9)}`, /control/],
  ['Zo\ufffd', /UTF-8/],
  ['alice, bob', /comma/],
  ['bob＃1', /#/],
  ['--', /letter/],
  [B.slice(0, 20), /peer ID/],
  [7, /string/],
])('the name %j is refused', (name, cause) => {
  expect(() => renamed(name)).toThrow(cause)
  expect(() => renamed(name)).toThrow('members[0].name')
})

test.each(['alice', 'ALICE', 'аlice', 'a1ice', 'alicé', 'alice.'])('alice and %s are told apart', (name) => {
  const names = namesOf([{ peerId: A, name: 'alice' }, { peerId: B, name }, { peerId: C }])
  expect(names).toEqual({
    [A]: `alice#${A.slice(-6)}`,
    [B]: `${name}#${B.slice(-6)}`,
    [C]: `peer-${C.slice(-6)}`,
  })
  const members = Object.entries(names).map(([peerId, name]) => ({ peerId, name }))
  expect([peerNamed('alice', members), peerNamed(names[B].toUpperCase(), members)]).toEqual([undefined, B])
})

test('a default name cannot be taken over, also with a peer ID that ends alike', () => {
  const twin = B.slice(0, -6) + A.slice(-6)
  const name = `peer-${A.slice(-6)}`
  expect(namesOf([{ peerId: A }, { peerId: twin, name }])).toEqual({
    [A]: `${name}#${A}`,
    [twin]: `${name}#${twin}`,
  })
})

test('a member keeps its plain name beside the one that it has replaced', () => {
  const names = namesOf([{ peerId: A, name: 'x' }], [{ peerId: B, name: 'bob' }], { [A]: 'bob' })
  expect(names).toEqual({ [A]: 'bob', [B]: `bob#${B.slice(-6)}` })
})

test('names go into messages, but not into addresses or instance IDs', () => {
  const rest = `at /p2p/${A} in "by ${A}", unlike ${B}.`
  expect(withNames(`${A}: ${rest}`, { [A]: '$& alice' })).toBe(`$& alice: ${rest}`)
})

test("a newcomer's name travels in ASCII, and a bad one in an approval is left out", () => {
  const [added] = wishOf(committee, { add: [`Zoë=1=/ip4/127.0.0.1/tcp/1/p2p/${B}`] }).add
  expect(JSON.stringify(added)).toMatch(/^[ -~]+$/)
  expect(readAdded(added)).toEqual({ peerId: B, name: 'Zoë=1', multiaddrs: ['/ip4/127.0.0.1/tcp/1'] })
  for (const name of ['%', 'a%E2%80%AEb']) expect(readAdded({ ...added, name })).not.toHaveProperty('name')
  expect(() => wishOf(committee, { add: [`a,b=/p2p/${B}`] })).toThrow(/name .* no comma/)
  expect(() => wishOf(committee, { add: [`a=/p2p/${B}`, `b=/dns/b/tcp/1/p2p/${B}`] })).toThrow(/two names/)
})
