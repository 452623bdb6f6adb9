import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { Code } from '../../protocols/coding/reed-solomon.ts'
import { range } from '../../src/simulator/collections.ts'
import { check, hex, noise, pick, shapes, unhex, values, vectors } from './cases.js'
import * as naive from './naive.js'

describe('encoding', () => {
  test.each(vectors('coding').cases)('gives the fixed vector for $name', ({ n, k, value, symbols }) => {
    expect(Code.of(n, k).encode(unhex(value)).map(hex)).toEqual(symbols)
    expect(naive.encode(unhex(value), n, k).map(hex)).toEqual(symbols)
    expect(hex(Code.of(n, k).decode(pick(symbols.map(unhex), range(n).slice(n - k))))).toBe(value)
  })

  test('agrees with a naive computation, whole and symbol by symbol', () => {
    check(100, shapes, values, ({ n, k }, value) => {
      fc.pre(n <= 32)
      const code = Code.of(n, k)
      const expected = naive.encode(value, n, k).map(hex)
      expect(code.encode(value).map(hex)).toEqual(expected)
      expect(range(n).map((position) => hex(code.symbol(value, position)))).toEqual(expected)
      expect(code.symbolSize(value?.length ?? 0)).toBe(expected[0].length / 2)
    })
  })

  test('gives one object for all symbols when k is 1', () => {
    expect(new Set(Code.of(7, 1).encode(noise(50))).size).toBe(1)
  })

  test('reads a value that is a view into a larger buffer, and leaves the buffer as it was', () => {
    const buffer = Buffer.from(noise(500))
    const value = buffer.subarray(13, 400)
    expect(Code.of(7, 3).encode(value).map(hex)).toEqual(naive.encode(value, 7, 3).map(hex))
    expect(hex(buffer)).toBe(hex(noise(500)))
  })

  test('returns nothing that later work overwrites', () => {
    const code = Code.of(7, 3)
    const work = (seed) => {
      const symbols = code.encode(noise(1000, seed))
      return [...symbols, code.symbol(noise(1000, seed), 6), code.decode(pick(symbols, [4, 5, 6]))]
    }
    const results = work(1)
    const before = results.map(hex)
    work(2)
    expect(results.map(hex)).toEqual(before)
  })
})

describe('erasure decoding', () => {
  test('recovers the value from any k symbols', () => {
    check(400, shapes, values, ({ n, k, order }, value) => {
      const code = Code.of(n, k)
      expect(hex(code.decode(pick(code.encode(value), order.slice(0, k))))).toBe(hex(value))
    })
  })

  test.each([
    [1, 1],
    [255, 1],
    [255, 128],
    [255, 255],
  ])('tells ⊥, the empty value and zeros apart at (%i, %i)', (n, k) => {
    const code = Code.of(n, k)
    for (const value of [null, new Uint8Array(0), new Uint8Array(1), noise(1000)]) {
      expect(hex(code.decode(pick(code.encode(value), range(n).slice(n - k))))).toBe(hex(value))
    }
  })

  test('refuses symbols of unequal length', () => {
    const code = Code.of(4, 2)
    const symbols = code.encode(noise(20))
    expect(code.decode(pick(symbols.with(3, symbols[3].subarray(1)), [0, 3]))).toBeUndefined()
  })

  test.each([
    ['no bytes', ''],
    ['no room for a tag', '000000'],
    ['padding that is not zero', 'aa0100000002'],
    ['⊥ with content', 'aa0000000000'],
    ['symbols longer than the value needs', 'aa0000000000000002'],
    ['symbols longer than ⊥ needs', '000000000000000000'],
    ['a length that reaches into the tag', 'aabb00000004'],
    ['a length of 2 GiB', 'aabb80000003'],
    ['the largest tag', 'aabbffffffff'],
  ])('refuses a frame with %s, from whichever symbols', (_, frame) => {
    const code = Code.of(7, 3)
    const symbols = naive.extend(unhex(frame), 7, 3)
    for (const first of range(5)) {
      expect(code.decode(pick(symbols, [first, first + 1, first + 2]))).toBeUndefined()
    }
    expect(code.correct(new Map(symbols.entries()), 5)).toBeUndefined()
  })

  test('accepts a changed frame only if it is exactly the frame of the value returned', () => {
    const verdicts = new Set()
    const shortValues = fc.option(fc.uint8Array({ maxLength: 8 }))
    const changes = fc.tuple(fc.nat(), fc.integer({ min: 1, max: 9 }))
    check(1000, fc.integer({ min: 1, max: 6 }), shortValues, changes, (k, value, [at, mask]) => {
      const frame = naive.frameOf(value, k)
      frame[at % frame.length] ^= mask
      const symbols = naive.extend(frame, 2 * k, k)
      const decoded = Code.of(2 * k, k).decode(pick(symbols, range(2 * k).slice(k)))
      verdicts.add(decoded === undefined)
      if (decoded !== undefined) expect(hex(naive.frameOf(decoded, k))).toBe(hex(frame))
    })
    expect(verdicts.size).toBe(2)
  })
})

describe("a caller's mistake is an error", () => {
  test.each([
    [0, 0],
    [4, 0],
    [4, 5],
    [256, 3],
    [4.5, 2],
    [4, Number.NaN],
  ])('a code of (%d, %d)', (n, k) => {
    expect(() => Code.of(n, k)).toThrow(/1 <= k <= n <= 255/)
  })

  test.each([-1, 4, 0.5])('position %d of four', (position) => {
    const code = Code.of(4, 1)
    const symbols = new Map([[position, noise(8)]])
    expect(() => code.symbol(null, position)).toThrow(/from 0 to 3/)
    expect(() => code.decode(symbols)).toThrow(/from 0 to 3/)
    expect(() => code.correct(symbols, 1)).toThrow(/from 0 to 3/)
  })

  test('erasure decoding from more or fewer than k symbols', () => {
    const code = Code.of(4, 2)
    expect(() => code.decode(pick(code.encode(null), [0]))).toThrow(/exactly 2/)
    expect(() => code.decode(pick(code.encode(null), [0, 1, 2]))).toThrow(/exactly 2/)
  })
})
