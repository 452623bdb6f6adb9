import { ristretto255 } from '@noble/curves/ed25519.js'
import { shake256 } from '@noble/hashes/sha3.js'
import { beforeAll, describe, expect, it } from 'vitest'
import { generatorTable, sumOfMultiples, TEETH, tabulate } from '../../protocols/coin/curve.ts'
import { add, hashToPoint, isPoint, loadRistretto, multiply } from '../../protocols/coin/ristretto.ts'
import { ORDER, toInteger, toScalar } from './reference.js'

const { Point } = ristretto255
const P = 2n ** 255n - 19n
const IDENTITY = new Uint8Array(32)

const noise = shake256.create()
const randomInteger = () => toInteger(noise.xof(64)) % ORDER
const randomPoint = () => hashToPoint('test', noise.xof(32))

/** Their digits in base 16 are at the ends of the range, or carry all the way. */
const EDGES = [0n, 1n, 8n, 9n, 16n, 2n ** 32n, 2n ** 64n - 1n, 2n ** 252n, ORDER - 1n].concat(
  [...'789f'].map((digit) => BigInt(`0x${digit.repeat(63)}`)),
)

function nobleAccepts(bytes) {
  try {
    return !Point.fromBytes(bytes).equals(Point.ZERO)
  } catch {
    return false
  }
}

beforeAll(loadRistretto)

describe.each(Object.values(TEETH))('a table with %i teeth', (teeth) => {
  it('gives the multiples that @noble/curves does', () => {
    for (const integer of [...EDGES, randomInteger(), randomInteger()]) {
      const [point, scalar] = [randomPoint(), toScalar(integer)]
      const table = tabulate(point, teeth)
      const expected = Point.fromBytes(point).multiplyUnsafe(integer)
      expect(sumOfMultiples([{ scalar, table }])).toEqual(expected.toBytes())
      expect(sumOfMultiples([{ scalar, table, negative: true }])).toEqual(expected.negate().toBytes())
    }
  })

  it('gives the sums that libsodium does', () => {
    for (let round = 0; round < 100; round++) {
      const pairs = Array.from({ length: 1 + (round % 4) }, () => [toScalar(randomInteger()), randomPoint()])
      const terms = pairs.map(([scalar, point]) => ({ scalar, table: tabulate(point, teeth) }))
      const multiples = pairs.map((pair) => multiply(...pair))
      expect(sumOfMultiples(terms)).toEqual(multiples.reduce(add))
    }
  })

  it('adds a point to itself and to its negation', () => {
    const point = randomPoint()
    const term = { scalar: toScalar(1n), table: tabulate(point, teeth) }
    expect(sumOfMultiples([term, term])).toEqual(add(point, point))
    expect(sumOfMultiples([term, { ...term, negative: true }])).toEqual(IDENTITY)
    expect(sumOfMultiples([term, { ...term, scalar: toScalar(ORDER - 1n) }])).toEqual(IDENTITY)
  })
})

describe('the curve', () => {
  it('has the standard generator', () => {
    expect(sumOfMultiples([{ scalar: toScalar(1n), table: generatorTable() }])).toEqual(Point.BASE.toBytes())
  })

  it('takes as points the bytes that libsodium and @noble/curves take, and no others', () => {
    const near = (integer) => Array.from({ length: 40 }, (_, distance) => integer - 20n + BigInt(distance))
    const twins = Array.from({ length: 20 }, () => toInteger(randomPoint())).flatMap((s) => [
      s,
      P - s,
      s + 2n ** 255n,
      s + P,
    ])
    // ±√−1 make u2 zero, as ±1 do u1.
    const root = Point.Fp.sqrt(P - 1n)
    const even = Array.from({ length: 600 }, () => toInteger(noise.xof(32)) & (2n ** 255n - 2n))
    const all = [...near(20n), ...near(P), ...near(2n ** 256n - 20n), root, P - root, ...twins, ...even].map(
      toScalar,
    )
    const verdicts = all.map((bytes) => tabulate(bytes, TEETH.once) !== undefined)
    expect(verdicts).toEqual(all.map(isPoint))
    expect(verdicts).toEqual(all.map(nobleAccepts))
    expect(verdicts.filter(Boolean).length).toBeGreaterThan(100)
    for (const length of [0, 31, 33, 1e6])
      expect(tabulate(new Uint8Array(length).fill(2), TEETH.once)).toBeUndefined()
  })

  it('refuses a sum that does not fit its memory, or that mixes kinds of table', () => {
    const term = (teeth) => ({ scalar: toScalar(1n), table: tabulate(Point.BASE.toBytes(), teeth) })
    expect(sumOfMultiples(new Array(85).fill(term(1)))).toEqual(Point.BASE.multiply(85n).toBytes())
    expect(() => sumOfMultiples(new Array(86).fill(term(1)))).toThrow(RangeError)
    expect(() => sumOfMultiples([term(1), term(4)])).toThrow(RangeError)
  })
})
