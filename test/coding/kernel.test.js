import fc from 'fast-check'
import { afterEach, expect, test, vi } from 'vitest'
import { divide, multiply } from '../../protocols/coding/field.ts'
import { plainKernel } from '../../protocols/coding/kernel.ts'
import { BINARY } from '../../protocols/coding/simd.generated.ts'
import { loadSimdKernel } from '../../protocols/coding/simd-kernel.ts'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { range } from '../../src/simulator/collections.ts'
import { check, flip, hex, noise } from './cases.js'
import * as naive from './naive.js'

const simdKernel = loadSimdKernel()
const kernels = [plainKernel, simdKernel]

function product(kernel, matrix, inputs) {
  const outputs = range(matrix.length / inputs.length).map(() => new Uint8Array(inputs[0].length).fill(0xaa))
  kernel.multiply(matrix, inputs, outputs)
  return outputs
}

afterEach(() => {
  vi.unstubAllGlobals()
  vi.restoreAllMocks()
})

test('the field and both kernels give every product that shifting and adding gives', () => {
  const elements = Uint8Array.from(range(256))
  for (const a of elements) {
    const expected = elements.map((b) => naive.times(a, b))
    expect(hex(elements.map((b) => multiply(a, b)))).toBe(hex(expected))
    if (a !== 0) expect(hex(expected.map((c) => divide(c, a)))).toBe(hex(elements))
    for (const kernel of kernels)
      expect(hex(product(kernel, Uint8Array.of(a), [elements])[0])).toBe(hex(expected))
  }
})

function expectKernelsToAgree(inputCount, rows, size, errors, from) {
  const matrix = noise(rows * inputCount, size)
  // Views at odd offsets, as symbols cut from a network frame are.
  const inputs = range(inputCount).map((i) => noise(size + (i % 4), i).subarray(i % 4))
  const expected = product(plainKernel, matrix, inputs)
  const outputs = product(simdKernel, matrix, inputs)
  expect(outputs.every((output, row) => equalBytes(output, expected[row]))).toBe(true)

  const wrongColumns = new Set(size > 0 && rows > 0 ? errors.map((error) => error % size) : [])
  for (const [i, column] of [...wrongColumns].entries()) {
    const row = errors[i] % rows
    expected[row] = flip(expected[row], column)
  }
  const first = [...wrongColumns].sort((a, b) => a - b).find((column) => column >= from)
  for (const kernel of kernels) expect(kernel.firstMismatch(matrix, inputs, expected, from)).toBe(first)
}

test('the kernels agree on products and on the first mismatch', () => {
  const sizes = fc.oneof(fc.nat(200), fc.nat(40_000))
  const errors = fc.array(fc.nat(), { maxLength: 4 })
  check(
    200,
    fc.integer({ min: 1, max: 8 }),
    fc.nat(8),
    sizes,
    errors,
    fc.nat(),
    (k, rows, size, errors, from) =>
      expectKernelsToAgree(k, rows, size, errors, from % 2 ? from % (size + 1) : 0),
  )
})

test.each([
  [127, 128],
  [1, 254],
  [254, 1],
])('the kernels agree over several blocks with %i inputs and %i rows', (inputCount, rows) => {
  expectKernelsToAgree(inputCount, rows, 1500, [1499], 0)
})

test('both kernels find a mismatch in whichever column it lies', () => {
  for (const column of range(140)) expectKernelsToAgree(2, 3, 140, [139, column], 0)
})

test("the module is small enough to compile on a browser's main thread", () => {
  expect(BINARY.length).toBeLessThan(4096)
})

class Refused {
  constructor() {
    throw new WebAssembly.CompileError('SIMD is not supported')
  }
}

test.each([
  ['WebAssembly is there', () => {}, false],
  ['WebAssembly is missing', () => vi.stubGlobal('WebAssembly', undefined), true],
  ['SIMD is missing', () => vi.spyOn(WebAssembly, 'Module').mockImplementation(Refused), true],
])('the fastest kernel that loads is chosen when %s', async (_, prepare, plain) => {
  vi.resetModules()
  prepare()
  const { Code } = await import('../../protocols/coding/reed-solomon.ts')
  const fallback = vi.spyOn((await import('../../protocols/coding/kernel.ts')).plainKernel, 'multiply')
  expect(Code.of(7, 3).encode(noise(100)).map(hex)).toEqual(naive.encode(noise(100), 7, 3).map(hex))
  expect(fallback.mock.calls.length > 0).toBe(plain)
})
