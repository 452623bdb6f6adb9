import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { createCommittee, parseCommittee, parseRoster } from '../../src/committee/committee.ts'
import { dealCommittee } from '../../src/committee/deal.ts'
import { createKeyShare, loadCoinKeys, parseKeyShare } from '../../src/committee/key-share.ts'
import { InvalidCommitteeError } from '../../src/errors.ts'
import { damaged, edited, refusal, seededPeerIds } from './helpers.js'

const vector = JSON.parse(readFileSync(new URL('../fixtures/vectors/coin.json', import.meta.url))).fingerprint
const { committee, keyShare } = vector
const stranger = String((await seededPeerIds(8))[7])
const secrets = Object.values(keyShare.secrets)
const fromHex = (hex) => Buffer.from(hex, 'hex')
const keysOf = ({ coinKeys }) => new Map(Object.entries(coinKeys).map(([p, keys]) => [+p, keys.map(fromHex)]))
const set = (fields) => (data) => Object.assign(data, fields)
const padded = (data) =>
  JSON.parse(JSON.stringify(data), (_, value) => (typeof value === 'string' ? ` ${value}\t\r\n` : value))

describe('a committee', () => {
  it('has the fingerprint of the fixed vector', () => {
    expect(createHash('sha256').update(fromHex(vector.encoding)).digest('hex')).toBe(committee.fingerprint)
    expect(parseCommittee(committee)).toEqual(committee)
  })

  it('comes out the same from parts in any order', () => {
    const { protocol, maxValueSize, members } = committee
    const roster = parseRoster({ protocol, maxValueSize, members: members.toReversed() })
    const rebuilt = createCommittee(roster, new Map([...keysOf(committee)].reverse()))
    expect(JSON.stringify(rebuilt)).toBe(JSON.stringify(committee))
  })

  it('reads the same with stray spaces and upper-case hex', () => {
    const shouted = { ...committee, fingerprint: committee.fingerprint.toUpperCase() }
    expect(parseCommittee(padded(shouted))).toEqual(committee)
  })

  it('keeps its fingerprint when addresses are edited', () => {
    const moved = edited(committee, ({ members }) => members[0].multiaddrs.push('/dns/example.org/tcp/1'))
    expect(parseCommittee(moved)).toEqual(moved)
  })

  it('has a fingerprint that tells hash from relaxed under the same keys', async () => {
    const dealt = await dealCommittee({ members: committee.members })
    const switched = { ...dealt.committee, protocol: 'relaxed' }
    expect(await refusal(() => parseCommittee(switched))).toContain('fingerprint does not match')
  })

  const replaceMember = (data) => {
    data.members = parseRoster({ members: data.members.with(0, { peerId: stranger }) }).members
  }

  it.each([
    ['a newer version', set({ version: 3, seats: 1 }), 'format version 3, newer than this release reads (2)'],
    ['no version', set({ version: undefined }), 'version is missing'],
    ['a version that never was', set({ version: 0 }), 'version must be 1'],
    ['an unknown field', set({ 'a\nb': 1 }), '"a\\nb" is not a known field'],
    ['no protocol', set({ protocol: undefined }), 'protocol is missing'],
    ['a short fingerprint', set({ fingerprint: 'abc' }), 'fingerprint must be 64 hexadecimal digits'],
    ['members out of order', ({ members }) => members.reverse(), 'members[0] is out of order'],
    ['a duplicate', ({ members }) => members.push(members[6]), 'members[7] is a duplicate of members[6]'],
    ['a bad address', ({ members }) => members[2].multiaddrs.unshift('host:1'), 'members[2].multiaddrs[0]'],
    ['no coin keys', (data) => delete data.coinKeys, 'coinKeys is missing'],
    ['a set without keys', ({ coinKeys }) => delete coinKeys[3], 'coinKeys.3 is missing'],
    ['keys for a leaf', ({ coinKeys }) => set({ 2: [] })(coinKeys), 'coinKeys.2 is not a known field'],
    ['a key too few', ({ coinKeys }) => coinKeys[3].pop(), 'coinKeys.3 must list 4 keys'],
    ['a key that is not hex', ({ coinKeys }) => coinKeys[1].fill('x', 5), 'coinKeys.1[5] must be 64 hex'],
    ['another maxValueSize', set({ maxValueSize: 1024 }), 'fingerprint does not match'],
    ['another member', replaceMember, 'fingerprint does not match'],
    ['keys in another order', ({ coinKeys }) => coinKeys[3].reverse(), 'fingerprint does not match'],
  ])('is refused with %s', async (_, edit, message) => {
    expect(await refusal(() => parseCommittee(edited(committee, edit)))).toContain(message)
  })

  it('is refused when it is no object, such as JSON text that was not parsed', async () => {
    for (const data of [null, [], 1, JSON.stringify(committee)]) {
      expect(await refusal(() => parseCommittee(data))).toBe('Invalid committee: it must be an object')
    }
  })

  it('is refused after any damage but to its addresses', () => {
    const withoutAddresses = (data) => ({ ...data, members: data.members.map(({ peerId }) => peerId) })
    const check = (data) => {
      let parsed
      try {
        parsed = parseCommittee(data)
      } catch (error) {
        return error instanceof InvalidCommitteeError
      }
      expect(withoutAddresses(data)).toEqual(withoutAddresses(committee))
      expect(withoutAddresses(parsed)).toEqual(withoutAddresses(committee))
    }
    const texts = [stranger, committee.coinKeys[1][0], 'hash', '/ip4/127.0.0.1']
    fc.assert(fc.property(damaged(committee, texts), check), { seed: 1, numRuns: 400 })
  })
})

describe('a key share', () => {
  const load = (data, of = committee) => loadCoinKeys(of, parseKeyShare(data, of))
  const expectNoSecret = (message) => {
    for (const secret of secrets) expect(message).not.toContain(secret.slice(0, 8))
  }

  it('reads the same with stray spaces', async () => {
    expect(parseKeyShare(padded(keyShare), committee)).toEqual(keyShare)
    expect([...(await load(keyShare)).keys()]).toEqual([1, 3])
  })

  it('of another dealing among the same members is refused', async () => {
    const other = await dealCommittee({ members: committee.members, protocol: committee.protocol })
    expect(await refusal(() => parseKeyShare(other.keyShares.get(keyShare.peerId), committee))).toBe(
      `Invalid key share: it belongs to another committee; use the key share whose committee field is ${committee.fingerprint}`,
    )
  })

  const [first, second] = secrets

  it.each([
    ['a newer version', { version: 2 }, 'The key share has format version 2'],
    ['an unknown field', { secret: first }, 'secret is not a known field'],
    ['a stranger', { peerId: stranger }, `${stranger} is not in the committee`],
    ["another member's name", { peerId: committee.members[5].peerId }, 'secrets.1 does not fit'],
    ['a secret too few', { secrets: { 1: first } }, 'secrets.3 is missing'],
    ['a secret too many', { secrets: { ...keyShare.secrets, 2: first } }, 'secrets.2 is not a known field'],
    ['a secret cut short', { secrets: { 1: first.slice(0, 60), 3: second } }, 'secrets.1 must be 64 hex'],
    ['swapped secrets', { secrets: { 1: second, 3: first } }, 'secrets.1 does not fit'],
    ['a secret of zero', { secrets: { 1: first, 3: '0'.repeat(64) } }, 'secrets.3 does not fit'],
    ['a secret that is no scalar', { secrets: { 1: first, 3: 'f'.repeat(64) } }, 'secrets.3 does not fit'],
    ['a secret for a name', { secrets: { [first]: 1 } }, 'secrets.<a name of 64 characters> is not a known'],
  ])('is refused with %s, and no secret is quoted', async (_, fields, expected) => {
    const message = await refusal(() => load({ ...keyShare, ...fields }))
    expect(message).toContain(expected)
    expectNoSecret(message)
  })

  it.each(['00', 'ff'])('does not load beside a verification key of all %s', async (byte) => {
    const broken = createCommittee(
      committee,
      keysOf(edited(committee, ({ coinKeys }) => coinKeys[1].fill(byte.repeat(32), 2, 3))),
    )
    const own = new Map(Object.entries(keyShare.secrets).map(([p, secret]) => [+p, fromHex(secret)]))
    const message = await refusal(() => load(createKeyShare(broken, keyShare.peerId, own), broken))
    expect(message).toContain('coinKeys.1[2] is not a verification key')
  })

  it('is refused after any damage, and no secret is quoted', async () => {
    const changed = damaged(keyShare, [stranger, ...secrets]).filter(
      (data) => JSON.stringify(data) !== JSON.stringify(keyShare),
    )
    const check = async (data) => expectNoSecret(await refusal(() => load(data)))
    await fc.assert(fc.asyncProperty(changed, check), { seed: 1, numRuns: 400 })
  })
})
