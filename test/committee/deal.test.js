import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, it } from 'vitest'
import { coinGroups, contains } from '../../protocols/core/group.ts'
import { parseCommittee } from '../../src/committee/committee.ts'
import { dealCommittee } from '../../src/committee/deal.ts'
import { loadCoinKeys, parseKeyShare } from '../../src/committee/key-share.ts'
import { edited, refusal, seededPeerIds } from './helpers.js'

const peerIds = await seededPeerIds(256)
const [alice, bob] = peerIds
const membersOf = (n) => peerIds.slice(0, n).map((peerId) => ({ peerId }))
const TCP = '/ip4/127.0.0.1/tcp/4001'
const RSA_ID = 'QmYyQSo1c1Ym7orWxLYvCrM2EmxFTANf8wXmmE7DWjhx5N'

describe('dealCommittee', () => {
  it.each([
    ['hash', 1, [1]],
    ['hash', 4, [1]],
    ['relaxed', 6, [1]],
    ['recursive', 3, []],
    ['recursive', 7, [1, 3]],
    ['recursive', 15, [1, 2, 3, 5, 6, 7]],
  ])('gives %s at n = %i a coin per set that works after a trip through JSON', async (protocol, n, sets) => {
    const dealt = await dealCommittee({ members: membersOf(n), protocol })
    const committee = parseCommittee(edited(dealt.committee))
    expect(committee).toEqual(dealt.committee)
    expect(Object.keys(committee.coinKeys).map(Number)).toEqual(sets)
    const keys = await Promise.all(
      committee.members.map(({ peerId }) =>
        loadCoinKeys(committee, parseKeyShare(edited(dealt.keyShares.get(peerId)), committee)),
      ),
    )
    const name = Uint8Array.of(7)
    const coins = coinGroups(protocol, n).map((group) => {
      expect(keys.map((own) => own.has(group.p))).toEqual(keys.map((_, index) => contains(group, index)))
      const own = keys.slice(group.first, group.first + group.n).map((byP) => byP.get(group.p))
      const shares = own.map((key, place) => [place, key.share(name)])
      for (const [place, share] of shares) expect(own[0].verify(name, place, share)).toBe(true)
      const coin = own[0].combine(name, new Map(shares.slice(0, group.t + 1)))
      expect(own.at(-1).combine(name, new Map(shares.slice(-group.t - 1)))).toEqual(coin)
      expect(() => own[0].combine(name, new Map(shares.slice(0, group.t)))).toThrow(RangeError)
      return coin.join()
    })
    expect(new Set(coins).size).toBe(sets.length)
  })

  it('defaults to hash and 4 MiB, and deals fresh keys each time', async () => {
    const first = await dealCommittee({ members: membersOf(4) })
    const second = await dealCommittee({
      members: membersOf(4),
      protocol: undefined,
      maxValueSize: undefined,
    })
    expect(second.committee).toMatchObject({ version: 1, protocol: 'hash', maxValueSize: 4 * 2 ** 20 })
    expect(second.committee.fingerprint).not.toBe(first.committee.fingerprint)
  })

  it('takes 255 members and 64 MiB', async () => {
    const { committee, keyShares } = await dealCommittee({ members: membersOf(255), maxValueSize: 2 ** 26 })
    expect(parseCommittee(committee).coinKeys[1]).toHaveLength(255)
    expect(keyShares.size).toBe(255)
  })

  it('orders members of any key type and spelling by the bytes of their peer IDs', async () => {
    const secp256k1 = peerIdFromPrivateKey(await generateKeyPair('secp256k1'))
    const given = [RSA_ID, secp256k1, ` ${alice}\r\n`, bob.toCID().toString(), ...peerIds.slice(2, 6)]
    const { committee } = await dealCommittee({ members: given.map((peerId) => ({ peerId })) })
    const ed25519 = peerIds.slice(0, 6).sort((a, b) => Buffer.compare(a.publicKey.raw, b.publicKey.raw))
    expect(committee.members.map(({ peerId }) => peerId)).toEqual([...ed25519, secp256k1, RSA_ID].map(String))
  })

  it("stores each address once, without the member's own ID and with a relay's", async () => {
    const relayed = `${TCP}/p2p/${bob}/p2p-circuit`
    const multiaddrs = [
      multiaddr(`${TCP}/p2p/${alice}`),
      ` ${TCP} `,
      `/dns/example.org/tcp/443/tls/ws/p2p/${alice}`,
      `/ip6/::1/tcp/1/p2p/${alice.toCID()}`,
      `${relayed}/p2p/${alice}`,
      relayed,
    ]
    const { committee } = await dealCommittee({ members: [{ peerId: alice, multiaddrs }] })
    const stored = [TCP, '/dns/example.org/tcp/443/tls/ws', '/ip6/::1/tcp/1', relayed]
    expect(committee.members[0].multiaddrs).toEqual(stored)
    expect(parseCommittee(committee)).toEqual(committee)
  })

  const at = (address) => ({ members: [{ peerId: alice, multiaddrs: [TCP, address] }] })
  const four = (options) => ({ members: membersOf(4), ...options })

  it.each([
    ['no argument', undefined, 'it is missing'],
    ['no list', {}, 'members is missing'],
    ['an empty list', { members: [] }, 'members must list 1 to 255 members'],
    ['256 members', { members: membersOf(256) }, 'members must list 1 to 255 members'],
    [
      'a duplicate in another spelling',
      { members: [...membersOf(3), { peerId: bob.toCID().toString() }] },
      `members[3] is a duplicate of members[1] (${bob})`,
    ],
    ['a bare peer ID', { members: [String(alice)] }, 'members[0] must be an object'],
    ['a bare PeerId', { members: [alice] }, 'members[0] must be an object'],
    ['a bad peer ID', { members: [{ peerId: '12D3Koo' }] }, 'members[0].peerId must be a libp2p peer ID'],
    ['a misspelt field', { members: [{ peerID: alice }] }, 'members[0].peerID is not a known field'],
    ['a misspelt option', four({ protocoll: 'hash' }), 'protocoll is not a known field'],
    ['an unknown protocol', four({ protocol: 'fast' }), 'protocol must be hash or recursive or relaxed'],
    ...[0, -1, 1.5, 2 ** 26 + 1, Number.NaN, Number.POSITIVE_INFINITY, '1024'].map((maxValueSize) => [
      `the ${typeof maxValueSize} ${maxValueSize} as maxValueSize`,
      four({ maxValueSize }),
      'maxValueSize must be a whole number of bytes from 1 to 67108864',
    ]),
    ...['127.0.0.1:4001', '', '/ip4/300.0.0.1/tcp/1', `/p2p/${alice}`, `${TCP}/p2p/0/p2p-circuit`].map(
      (text) => [`the address '${text}'`, at(text), 'members[0].multiaddrs[1] must be a multiaddr'],
    ),
    ["another peer's address", at(`${TCP}/p2p/${bob}`), 'members[0].multiaddrs[1] leads to another peer'],
    ['another peer behind a relay', at(`${TCP}/p2p/${bob}/p2p-circuit/p2p/${bob}`), 'leads to another peer'],
  ])('refuses %s', async (_, init, message) => {
    expect(await refusal(() => dealCommittee(init))).toContain(message)
  })
})
