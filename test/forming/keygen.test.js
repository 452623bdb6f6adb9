import { ristretto255 } from '@noble/curves/ed25519.js'
import { bytesToNumberLE } from '@noble/curves/utils.js'
import fc from 'fast-check'
import { beforeAll, describe, expect, test } from 'vitest'
import { evaluate } from '../../protocols/coin/polynomial.ts'
import { loadRistretto, multiplyAdd, scalarOf } from '../../protocols/coin/ristretto.ts'
import { ThresholdKey } from '../../protocols/coin/threshold-key.ts'
import { coinGroups, contains } from '../../protocols/core/group.ts'
import { commit, commitmentHolds, deal, sumShares } from '../../protocols/keygen/dealing.ts'
import { Keygen } from '../../protocols/keygen/keygen.ts'

beforeAll(loadRistretto)

const filled = (byte) => new Uint8Array(32).fill(byte)
const context = filled(200)
const member = (groups, self, seed = filled(self)) => new Keygen({ context, groups, self, seed })

function exchange(groups, n) {
  const members = Array.from({ length: n }, (_, self) => member(groups, self))
  for (const [self, keygen] of members.entries()) {
    for (const [dealer, other] of members.entries()) {
      expect(keygen.receive(dealer, other.partsFor(self))).toBeUndefined()
    }
  }
  return members
}

test.each([
  ['hash', 1],
  ['hash', 7],
  ['relaxed', 6],
  ['recursive', 3],
  ['recursive', 15],
])('%s with %i members gets a key per set, whose coin is the same from any t + 1', (protocol, n) => {
  const groups = coinGroups(protocol, n)
  const results = exchange(groups, n).map((keygen) => keygen.combine())
  for (const [self, { verificationKeys, secrets }] of results.entries()) {
    expect(verificationKeys).toEqual(results[0].verificationKeys)
    expect([...secrets.keys()]).toEqual(groups.filter((group) => contains(group, self)).map(({ p }) => p))
  }
  for (const group of groups) {
    const name = Uint8Array.of(group.p)
    const keys = results
      .slice(group.first, group.first + group.n)
      .map(
        (keys, place) =>
          new ThresholdKey(group, place, keys.secrets.get(group.p), keys.verificationKeys.get(group.p)),
      )
    const shares = keys.map((key, place) => [place, key.share(name)])
    for (const [place, share] of shares) expect(keys[0].verify(name, place, share)).toBe(true)
    expect(keys[0].combine(name, new Map(shares.toReversed()))).toEqual(
      keys[0].combine(name, new Map(shares)),
    )
  }
})

test("a second library gets each secret and verification key from the dealers' polynomials", () => {
  const { Point } = ristretto255
  const groups = coinGroups('hash', 7)
  const coefficients = Array.from({ length: 7 }, (_, dealer) =>
    deal({ context, group: groups[0], dealer }, filled(dealer)).polynomial.map(bytesToNumberLE),
  )
  for (const [self, keygen] of exchange(groups, 7).entries()) {
    const terms = coefficients.flatMap((polynomial) =>
      polynomial.map((a, k) => a * BigInt(self + 1) ** BigInt(k)),
    )
    const secret = terms.reduce((sum, term) => sum + term) % Point.Fn.ORDER
    const { secrets, verificationKeys } = keygen.combine()
    expect(bytesToNumberLE(secrets.get(1))).toBe(secret)
    expect(verificationKeys.get(1)[self]).toEqual(Point.BASE.multiply(secret).toBytes())
  }
})

describe('a dealing', () => {
  const groups = coinGroups('recursive', 8)
  const seat = { context, group: groups[1], dealer: 2 }

  test('holds for its own ceremony, set and dealer alone', () => {
    const { commitment } = deal(seat, filled(1))
    expect(commitmentHolds(seat, commitment)).toBe(true)
    for (const other of [{ context: filled(9) }, { group: groups[2] }, { dealer: 3 }]) {
      expect(commitmentHolds({ ...seat, ...other }, commitment)).toBe(false)
      expect(deal({ ...seat, ...other }, filled(1)).polynomial[0]).not.toEqual(
        deal(seat, filled(1)).polynomial[0],
      )
    }
  })

  test('must have the degree of its set', () => {
    const ofDegree = (degree) => commit(seat, Array(degree + 1).fill(scalarOf(5n)))
    expect([0, 1, 2].map((degree) => commitmentHolds(seat, ofDegree(degree)))).toEqual([false, true, false])
  })

  test('gives no share to a member outside the set', () => {
    expect(
      member(groups, 2)
        .partsFor(5)
        .map(({ share }) => share.length),
    ).toEqual([32, 0])
  })

  test('is refused with a part missing, the share of another member, or after a different one', () => {
    const [keygen, dealer] = [member(groups, 0), member(groups, 2)]
    expect(keygen.receive(2, dealer.partsFor(0).slice(1))).toBe('badCommitment')
    expect(keygen.receive(2, dealer.partsFor(1))).toBe('badShare')
    expect(keygen.digest(2)).toBeUndefined()
    expect(keygen.receive(2, dealer.partsFor(0))).toBeUndefined()
    expect(keygen.receive(2, member(groups, 2).partsFor(0))).toBeUndefined()
    expect(keygen.receive(2, member(groups, 2, filled(99)).partsFor(0))).toBe('twoDealings')
  })

  test('is refused, never thrown on, with any field replaced or any bit flipped', () => {
    const keygen = member(groups, 0)
    const parts = member(groups, 2).partsFor(0)
    const damage = fc.oneof(
      fc.uint8Array({ maxLength: 40, size: 'max' }).map((junk) => () => junk),
      fc.nat(255).map((bit) => (bytes) => bytes.with(bit >> 3, bytes[bit >> 3] ^ (1 << (bit & 7)))),
    )
    const fields = fc.constantFrom('challenge', 'response', 'share', 0, 1)
    const property = fc.property(fc.nat(1), fields, damage, (at, field, change) => {
      const part = parts[at]
      const changed =
        typeof field === 'number'
          ? { points: part.points.with(field, change(part.points[field])) }
          : { [field]: change(part[field]) }
      const problem = keygen.receive(2, parts.with(at, { ...part, ...changed }))
      expect(problem).toBe(field === 'share' ? 'badShare' : 'badCommitment')
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })
})

test('a last dealer that makes its own secret zero is named', () => {
  const groups = coinGroups('hash', 4)
  const honest = [0, 1, 2].map((self) => member(groups, self))
  const sum = sumShares(honest.map((keygen) => keygen.partsFor(3)[0].share))
  // f(x) = x − 4 − sum, so that f(4) cancels the shares that it was given.
  const polynomial = [multiplyAdd(scalarOf(-1n), sum, scalarOf(-4n)), scalarOf(1n)]
  const commitment = commit({ context, group: groups[0], dealer: 3 }, polynomial)
  for (const dealer of [1, 2]) honest[0].receive(dealer, honest[dealer].partsFor(0))
  expect(honest[0].receive(3, [{ ...commitment, share: evaluate(polynomial, 0) }])).toBeUndefined()
  expect(honest[0].combine()).toBe(3)
})
