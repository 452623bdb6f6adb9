import fc from 'fast-check'
import { describe, expect, test, vi } from 'vitest'
import { plainKernel } from '../../protocols/coding/kernel.ts'
import { OnlineDecoder } from '../../protocols/coding/online.ts'
import { Code } from '../../protocols/coding/reed-solomon.ts'
import { loadSimdKernel } from '../../protocols/coding/simd-kernel.ts'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { range } from '../../src/simulator/collections.ts'
import { check, damages, flip, hex, noise, pick, shapes, values } from './cases.js'

const countEqual = (held, codeword) =>
  [...held].filter(([position, symbol]) => equalBytes(symbol, codeword[position])).length

describe.each([
  ['plain', plainKernel],
  ['SIMD', loadSimdKernel()],
])('error correction on the %s kernel', (_, kernel) => {
  test('finds the value at the bound, with symbols missing, wrong and resized', () => {
    check(250, shapes, values, fc.nat(), damages, ({ n, k, order }, value, missing, damage) => {
      const code = new Code(n, k, kernel)
      const held = pick(code.encode(value), order.slice(missing % (n - k + 1)))
      const wrong = [...held].slice(0, (held.size - k) >> 1)
      for (const [index, [position, symbol]] of wrong.entries()) held.set(position, damage(symbol, index))
      const quorum = Math.ceil((held.size + k) / 2)
      expect(hex(code.correct(held, quorum))).toBe(hex(value))
      expect(code.correct(held, quorum + 1)).toBeUndefined()
    })
  })

  test('is not drawn to another codeword that the wrong symbols belong to', () => {
    check(100, shapes, fc.nat(), ({ n, k, order }, at) => {
      const code = new Code(n, k, kernel)
      // One changed byte leaves k − 1 symbols equal: no two codewords are closer.
      const value = noise(40)
      const other = code.encode(flip(value, at))
      const symbols = code.encode(value)
      for (const position of order.slice(0, (n - k) >> 1)) symbols[position] = other[position]
      expect(hex(code.correct(new Map(symbols.entries()), Math.ceil((n + k) / 2)))).toBe(hex(value))
    })
  })

  test.each([
    ['one byte each, in rising columns', (symbol, i) => flip(symbol, 271 * i)],
    ['one byte each, in falling columns', (symbol, i) => flip(symbol, symbol.length - 1 - i)],
    ['pairs that cancel under XOR', (symbol, i) => flip(flip(symbol, i), 4096 + i)],
  ])('reads each column once when the errors are %s', (_, damage) => {
    let columnsRead = 0
    const code = new Code(64, 22, {
      multiply: (...call) => kernel.multiply(...call),
      firstMismatch(matrix, inputs, expected, from) {
        const column = kernel.firstMismatch(matrix, inputs, expected, from)
        columnsRead += (column === undefined ? inputs[0].length : column + 1) - from
        return column
      },
    })
    const value = noise(128 * 1024)
    const symbols = code.encode(value).map((symbol, i) => (i < 21 ? damage(symbol, i) : symbol))
    expect(equalBytes(code.correct(new Map(symbols.entries()), 43), value)).toBe(true)
    expect(columnsRead).toBe(code.symbolSize(value.length))
  })

  test('beyond the bound, returns nothing or a value with a quorum of equal symbols', () => {
    const verdicts = new Set()
    const counts = fc.tuple(fc.nat(), fc.nat())
    check(300, shapes, values, counts, damages, ({ n, k, order }, value, [wrong, slack], damage) => {
      const code = new Code(n, k, kernel)
      const held = new Map(code.encode(value).entries())
      for (const position of order.slice(0, wrong % (n + 1))) {
        held.set(position, damage(held.get(position), position))
      }
      const quorum = slack % (n + 1)
      const found = code.correct(held, quorum)
      verdicts.add(found === undefined)
      if (found !== undefined) expect(countEqual(held, code.encode(found))).toBeGreaterThanOrEqual(quorum)
    })
    expect(verdicts.size).toBe(2)
  })

  test('takes any bytes, and returns no more memory than it was given', () => {
    const bytes = fc
      .array(fc.constantFrom(0, 0, 0, 1, 2, 255), { maxLength: 5 })
      .map((b) => Uint8Array.from(b))
    const words = fc.array(fc.option(bytes), { minLength: 9, maxLength: 9 })
    check(1500, fc.integer({ min: 1, max: 4 }), words, fc.nat(5), (k, word, quorum) => {
      const code = new Code(9, k, kernel)
      const held = new Map([...word.entries()].filter(([, symbol]) => symbol !== null))
      const found = code.correct(held, quorum)
      expect(hex(code.correct(new Map([...held].reverse()), quorum))).toBe(hex(found))
      if (found === undefined) return
      expect(countEqual(held, code.encode(found))).toBeGreaterThanOrEqual(Math.max(quorum, k))
      expect(found?.buffer.byteLength ?? 0).toBeLessThanOrEqual(5 * k)
    })
  })
})

describe('error correction', () => {
  test('takes each length on its own, however many symbols have another', () => {
    const code = Code.of(16, 3)
    const value = noise(60)
    const symbols = code.encode(value).map((symbol, i) => (i < 11 ? noise(7, i) : symbol))
    expect(hex(code.correct(new Map(symbols.with(12, flip(symbols[12], 5)).entries()), 4))).toBe(hex(value))
  })

  test('counts whole symbols: a word that is one error from a codeword in every column is no codeword', () => {
    const code = Code.of(7, 3)
    const symbols = code.encode(noise(60)).map((symbol, position) => flip(symbol, position))
    expect(code.correct(new Map(symbols.entries()), 5)).toBeUndefined()
  })

  test('corrects 85 wrong symbols of 255', () => {
    const code = Code.of(255, 85)
    const value = noise(10_000)
    const symbols = code.encode(value).map((symbol, i) => (i % 3 === 0 ? flip(symbol, i) : symbol))
    expect(hex(code.correct(new Map(symbols.entries()), 170))).toBe(hex(value))
  })
})

describe('online error correction', () => {
  test('outputs exactly when k + t right symbols are held, among up to t wrong ones', () => {
    check(200, shapes, values, fc.nat(), damages, ({ n, k, order }, value, seed, damage) => {
      fc.pre(n <= 32)
      const t = (n - k) >> 1
      const code = Code.of(n, k)
      const symbols = code.encode(value)
      const decoder = new OnlineDecoder(code, t)
      const isWrong = (position) => (position + seed) % n < t
      let right = 0
      for (const position of order) {
        decoder.add(position, isWrong(position) ? damage(symbols[position], position) : symbols[position])
        if (!isWrong(position)) right++
        expect(hex(decoder.output)).toBe(right >= k + t ? hex(value) : undefined)
      }
    })
  })

  test('counts only the first symbol for each position', () => {
    const code = Code.of(4, 1)
    const [symbol] = code.encode(noise(10))
    const decoder = new OnlineDecoder(code, 1)
    decoder.add(0, flip(symbol, 0))
    decoder.add(0, symbol)
    decoder.add(1, symbol)
    decoder.add(1, symbol)
    expect(decoder.output).toBeUndefined()
    expect(range(4).map((position) => decoder.has(position))).toEqual([true, true, false, false])
    expect(() => decoder.add(4, symbol)).toThrow(/from 0 to 3/)
  })

  test('decodes only when asked after a new symbol, and keeps its output, even ⊥', () => {
    const code = new Code(7, 1, plainKernel)
    const correct = vi.spyOn(code, 'correct')
    const decoder = new OnlineDecoder(code, 1)
    const [bottom, other] = [null, noise(9)].map((value) => code.symbol(value, 0))
    decoder.add(0, other)
    decoder.add(1, bottom)
    expect(correct).not.toHaveBeenCalled()
    expect([decoder.output, decoder.output]).toEqual([undefined, undefined])
    decoder.add(2, bottom)
    expect(decoder.output).toBeNull()
    for (const position of [3, 4, 5, 6]) decoder.add(position, other)
    expect(decoder.output).toBeNull()
    expect(decoder.has(0) && decoder.has(6)).toBe(true)
    expect(correct).toHaveBeenCalledTimes(2)
  })
})
