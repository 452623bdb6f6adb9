import { readFileSync } from 'node:fs'
import { shake256 } from '@noble/hashes/sha3.js'
import { bytesToHex, concatBytes, hexToBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import fc from 'fast-check'
import { beforeAll, describe, expect, it } from 'vitest'
import { dealCoinKeys, dealSecrets } from '../../protocols/coin/dealer.ts'
import { COIN_SHARE_SIZE } from '../../protocols/coin/key.ts'
import { isPoint, isScalar, loadRistretto } from '../../protocols/coin/ristretto.ts'
import { secretFits, ThresholdKey } from '../../protocols/coin/threshold-key.ts'
import { committeeGroup } from '../../protocols/core/group.ts'
import * as reference from './reference.js'

const { ORDER, toInteger, toScalar } = reference
const NAME = utf8ToBytes('round 2')
const OTHER_NAME = utf8ToBytes('round 3')

function seeded(seed) {
  const stream = shake256.create().update(utf8ToBytes(seed))
  return (length) => stream.xof(length)
}

/** Keys for n members, with the polynomial that the dealer must have drawn from the same bytes. */
function deal(n, seed = 'dealer') {
  const group = committeeGroup('hash', n)
  const random = seeded(seed)
  const coefficients = Array.from({ length: group.t + 1 }, () => toInteger(random(64)) % ORDER)
  return { ...group, coefficients, keys: dealCoinKeys(group, seeded(seed)) }
}

const sharesOf = (keys, places, name = NAME) =>
  new Map(places.map((place) => [place, keys[place].share(name)]))

function subsets(n, size) {
  if (size === 0) return [[]]
  if (n < size) return []
  return [...subsets(n - 1, size), ...subsets(n - 1, size - 1).map((rest) => [n - 1, ...rest])]
}

beforeAll(loadRistretto)

describe('against a second computation on @noble/curves', () => {
  it.each([1, 3, 4, 7, 16])('gives the same keys, shares, proofs and coin at n = %i', (n) => {
    const { keys, coefficients, ...group } = deal(n)
    const secrets = keys.map((_, place) => reference.secretAt(coefficients, place))
    expect(dealSecrets(group, seeded('dealer'))).toEqual({
      secrets: secrets.map(toScalar),
      verificationKeys: secrets.map(reference.verificationKey),
    })
    const shares = sharesOf(keys, [...keys.keys()])
    for (const [place, share] of shares) {
      expect(share).toEqual(reference.share(NAME, place, secrets[place]))
      expect(keys[0].verify(NAME, place, share)).toBe(true)
    }
    expect(keys[0].combine(NAME, shares)).toEqual(reference.coin(NAME, coefficients[0]))
  })

  it('interpolates over every distance between two of 255 places', () => {
    const { keys, coefficients, t } = deal(255)
    const ends = [...keys.keys()].filter((place) => place < 15 || place % 15 === 14)
    const places = [...new Set([...ends, ...keys.keys()])].slice(0, t + 1)
    expect(new Set(places.flatMap((i) => places.map((j) => Math.abs(i - j)))).size).toBe(255)
    expect(keys[0].combine(NAME, sharesOf(keys, places))).toEqual(reference.coin(NAME, coefficients[0]))
  })
})

describe('the coin', () => {
  it('is the same from any t + 1 shares, at any member', () => {
    const { keys, coefficients, n, t } = deal(7)
    const coin = reference.coin(NAME, coefficients[0])
    for (const places of subsets(n, t + 1)) {
      expect(keys[places[0]].combine(NAME, sharesOf(keys, places))).toEqual(coin)
    }
  })

  it('is refused from t shares, and interpolating them misses it', () => {
    const { keys, coefficients, n, t } = deal(7)
    const coin = reference.coin(NAME, coefficients[0])
    expect(reference.combine(NAME, sharesOf(keys, [0, 3, 6]))).toEqual(coin)
    for (const places of subsets(n, t)) {
      const shares = sharesOf(keys, places)
      expect(() => keys[0].combine(NAME, shares)).toThrow('A coin takes 3 verified shares, not 2')
      expect(reference.combine(NAME, shares)).not.toEqual(coin)
    }
  })

  it('differs between names and between dealings', () => {
    const toss = (keys, name) => bytesToHex(keys[0].combine(name, sharesOf(keys, [0, 1], name)))
    const names = [[], [0], [0, 0], [1, 11], [11, 1], [111]].map((bytes) => Uint8Array.from(bytes))
    const coins = [deal(4), deal(4, 'another')].flatMap(({ keys }) => names.map((name) => toss(keys, name)))
    expect(new Set(coins).size).toBe(2 * names.length)
  })

  it('matches the fixed vectors', () => {
    const { coins } = JSON.parse(readFileSync(new URL('../fixtures/vectors/coin.json', import.meta.url)))
    expect(coins).not.toHaveLength(0)
    for (const { n, t, coefficients, secrets, verificationKeys, tosses } of coins) {
      const draws = () => {
        const left = coefficients.map((hex) => hexToBytes(hex.padEnd(128, '0')))
        return () => left.shift()
      }
      const dealing = dealSecrets({ n, t }, draws())
      expect(dealing.secrets.map(bytesToHex)).toEqual(secrets)
      expect(dealing.verificationKeys.map(bytesToHex)).toEqual(verificationKeys)
      const keys = dealCoinKeys({ n, t }, draws())
      for (const toss of tosses) {
        const name = hexToBytes(toss.name)
        const shares = sharesOf(keys, [...keys.keys()], name)
        expect([...shares.values()].map(bytesToHex)).toEqual(toss.shares)
        expect(bytesToHex(keys[0].combine(name, shares))).toBe(toss.coin)
      }
    }
  })
})

describe('a share', () => {
  let keys, secret, share
  const accepts = (bytes) => keys[0].verify(NAME, 1, bytes)
  const replacing = (part, bytes) =>
    concatBytes(share.slice(0, 32 * part), bytes, share.slice(32 * part + 32))

  beforeAll(() => {
    const dealt = deal(4)
    keys = dealt.keys
    secret = reference.secretAt(dealt.coefficients, 1)
    share = keys[1].share(NAME)
  })

  it('is the same after a restart, and after many names in one reused buffer', () => {
    const name = NAME.slice()
    const key = deal(4).keys[1]
    expect(key.share(name)).toEqual(share)
    const others = new Set()
    for (name[0] = 0; name[0] < 100; name[0]++) others.add(bytesToHex(key.share(name)))
    expect(others.size).toBe(100)
    expect(key.share(NAME)).toEqual(share)
  })

  it('verifies as a view into a larger frame', () => {
    expect(accepts(Buffer.concat([Buffer.alloc(3), share, Buffer.alloc(5)]).subarray(3, -5))).toBe(true)
  })

  it('is rejected for another name, place or key', () => {
    expect(keys[0].verify(OTHER_NAME, 1, share)).toBe(false)
    for (const place of [0, 2, 4, 257, -1, 1.5, Number.NaN]) {
      expect(keys[0].verify(NAME, place, share)).toBe(false)
    }
    expect(accepts(deal(4, 'another').keys[1].share(NAME))).toBe(false)
  })

  it('is bound to its place even at t = 0, where all places hold one secret', () => {
    const [first, second] = deal(2).keys
    expect(first.verify(NAME, 0, second.share(NAME))).toBe(false)
  })

  it('is rejected when the holder of the secret sends a wrong point or the identity', () => {
    for (const exponent of [secret + 1n, ORDER - secret, 0n]) {
      expect(accepts(reference.share(NAME, 1, secret, { exponent }))).toBe(false)
    }
  })

  it('is accepted under any nonce, also zero, which makes both commitments the identity', () => {
    for (const nonce of [0n, 1n]) expect(accepts(reference.share(NAME, 1, secret, { nonce }))).toBe(true)
  })

  it('is rejected with a second encoding of its point or scalars', () => {
    const value = (part) => toInteger(share.subarray(32 * part, 32 * part + 32))
    for (const part of [0, 1, 2]) {
      expect(accepts(replacing(part, toScalar(value(part))))).toBe(true)
      expect(accepts(replacing(part, toScalar(value(part) + 2n ** 255n)))).toBe(false)
    }
    expect(accepts(replacing(0, toScalar(2n ** 255n - 19n - value(0))))).toBe(false)
    for (const part of [1, 2]) expect(accepts(replacing(part, toScalar(value(part) + ORDER)))).toBe(false)
  })

  it('is rejected, without a throw, for every mix of zero and extreme parts', () => {
    const extremes = [0n, 1n, ORDER - 1n, ORDER, 2n ** 256n - 1n].map(toScalar)
    for (const point of [share.slice(0, 32), ...extremes]) {
      for (const challenge of extremes) {
        for (const response of extremes) expect(accepts(concatBytes(point, challenge, response))).toBe(false)
      }
    }
  })

  it('is rejected with a bit flipped, cut short, extended or replaced by noise', () => {
    const flipped = fc
      .nat(8 * COIN_SHARE_SIZE - 1)
      .map((bit) => share.map((byte, at) => (at === bit >> 3 ? byte ^ (1 << (bit & 7)) : byte)))
    const forgeries = fc.oneof(
      { arbitrary: flipped, weight: 4 },
      fc.nat(COIN_SHARE_SIZE - 1).map((length) => share.slice(0, length)),
      fc.uint8Array({ minLength: 1 }).map((tail) => concatBytes(share, tail)),
      fc.uint8Array({ minLength: COIN_SHARE_SIZE, maxLength: COIN_SHARE_SIZE }),
    )
    fc.assert(
      fc.property(forgeries, (bytes) => accepts(bytes) === false),
      { seed: 1, numRuns: 600 },
    )
  })
})

describe('stored keys', () => {
  it('have one encoding each', () => {
    const key = reference.verificationKey(5n)
    expect(isPoint(key)).toBe(true)
    for (const integer of [0n, 2n ** 255n - 19n, toInteger(key) + 2n ** 255n]) {
      expect(isPoint(toScalar(integer))).toBe(false)
    }
    expect([ORDER - 1n, ORDER].map(toScalar).map(isScalar)).toEqual([true, false])
    const fits = (integer) => secretFits(toScalar(integer), key)
    expect([5n, 6n, 0n, 5n + ORDER].map(fits)).toEqual([true, false, false, false])
  })

  it('stay out of JSON and logs', () => {
    const key = new ThresholdKey(committeeGroup('hash', 1), 0, toScalar(5n), [reference.verificationKey(5n)])
    expect(Reflect.ownKeys(key)).toEqual([])
  })
})
