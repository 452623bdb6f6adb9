// Seeded inputs for the coding tests.
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { range } from '../../src/simulator/collections.ts'

export function check(numRuns, ...property) {
  fc.assert(fc.property(...property), { seed: 20_250_101, numRuns })
}

/** Bytes as hex, for comparing: quick, and blind to whether they are a Buffer. ⊥ and undefined stay as they are. */
export const hex = (bytes) => bytes && Buffer.from(bytes).toString('hex')
export const unhex = (text) => (text === null ? null : Uint8Array.from(Buffer.from(text, 'hex')))

export function noise(size, seed = 0) {
  return new Uint8Array(createHash('shake128', { outputLength: size }).update(String(seed)).digest())
}

export function vectors(name) {
  return JSON.parse(readFileSync(new URL(`../fixtures/vectors/${name}.json`, import.meta.url), 'utf8'))
}

export const pick = (symbols, positions) =>
  new Map(positions.map((position) => [position, symbols[position]]))

export const values = fc.oneof(
  { weight: 1, arbitrary: fc.constantFrom(null, new Uint8Array(0), new Uint8Array(9)) },
  { weight: 5, arbitrary: fc.uint8Array({ maxLength: 300, size: 'max' }) },
)

/** n and k, and the positions in some order. */
export const shapes = fc
  .oneof(
    { weight: 30, arbitrary: fc.integer({ min: 1, max: 32 }) },
    { weight: 1, arbitrary: fc.constantFrom(128, 201, 255) },
  )
  .chain((n) =>
    fc.record({
      n: fc.constant(n),
      k: fc.integer({ min: 1, max: n }),
      order: fc.shuffledSubarray(range(n), { minLength: n }),
    }),
  )

export function flip(symbol, column, mask = 1) {
  const changed = symbol.slice()
  changed[column % symbol.length] ^= mask
  return changed
}

const DAMAGES = [
  (symbol, seed) => flip(symbol, seed, 1 + (seed % 255)),
  (symbol) => flip(symbol, symbol.length - 1),
  (symbol, seed) => noise(symbol.length, seed).map((mask, column) => symbol[column] ^ (mask || 1)),
  (symbol) => symbol.slice(1),
  (symbol) => Uint8Array.of(...symbol, 0),
  () => new Uint8Array(0),
]

/** Functions that each turn a symbol into another, of the same length or not. */
export const damages = fc
  .array(fc.tuple(fc.constantFrom(...DAMAGES), fc.nat()), { minLength: 1, maxLength: 12 })
  .map((list) => (symbol, index) => {
    const [damage, seed] = list[index % list.length]
    return damage(symbol, seed + index)
  })
