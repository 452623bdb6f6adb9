import { shake128 } from '@noble/hashes/sha3.js'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { Code } from '../../protocols/coding/reed-solomon.ts'

const noise = shake128.create()
const same = (a, b) => a.length === b.length && a.every((symbol, at) => Buffer.compare(symbol, b[at]) === 0)
const pick = (codeword, positions) => new Map(positions.map((position) => [position, codeword[position]]))

describe('decoding with a check of the codeword', () => {
  it('shows the symbols that encoding gives, from any k of them', () => {
    const cases = fc
      .integer({ min: 1, max: 20 })
      .chain((n) =>
        fc.tuple(
          fc.constant(n),
          fc.shuffledSubarray([...Array(n).keys()], { minLength: 1 }),
          fc.oneof(fc.constant(null), fc.nat(40), fc.nat(40_000)),
        ),
      )
    const property = fc.property(cases, ([n, positions, size]) => {
      const code = Code.of(n, positions.length)
      const value = size === null ? null : noise.xof(size)
      const codeword = code.encode(value)
      const held = pick(codeword, positions)
      const decoded = code.decodeIf(
        held,
        (shown) => same(shown, codeword) && positions.every((at) => shown[at] === held.get(at)),
      )
      return value === null ? decoded === null : same([decoded], [value])
    })
    fc.assert(property, { seed: 1, numRuns: 200 })
  })

  it('gives nothing if the check refuses, the lengths differ or no value has the frame', () => {
    const code = Code.of(4, 2)
    const held = pick(code.encode(noise.xof(9)), [0, 3])
    expect(code.decodeIf(held, () => false)).toBeUndefined()
    expect(code.decodeIf(new Map(held).set(3, new Uint8Array(2)), () => true)).toBeUndefined()
    for (const symbol of [new Uint8Array(0), new Uint8Array(7).fill(255)]) {
      expect(
        code.decodeIf(
          new Map([
            [0, symbol],
            [3, symbol],
          ]),
          () => true,
        ),
      ).toBeUndefined()
    }
    expect(() => code.decodeIf(new Map(), () => true)).toThrow('exactly 2 symbols')
  })

  it('spoils neither an earlier value nor a codeword that is being checked', () => {
    const code = Code.of(7, 3)
    const values = [noise.xof(60_000), noise.xof(60_000)]
    const [first, second] = values.map((value) => code.encode(value))
    const decodeSecond = () => code.decodeIf(pick(second, [1, 4, 6]), () => true)
    const earlier = decodeSecond()
    const later = code.decodeIf(
      pick(first, [2, 3, 5]),
      (shown) => decodeSecond() !== undefined && same(shown, first),
    )
    expect(same([later, earlier], values)).toBe(true)
  })
})
