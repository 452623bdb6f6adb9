/**
 * Public multiples of points, on curve.wat. These are most of what a coin costs. libsodium takes them one at a
 * time, from encoding to encoding; here a sum shares its doublings, and a point that is used again keeps a table.
 * No secret comes here: those stay with libsodium.
 *
 * Points and scalars are the encodings of ristretto.ts. No call needs what another left in the module's
 * memory, so tables are ordinary arrays, and are collected as such.
 */
import { MAX_MEMBERS } from '../core/group.ts'
import { BINARY } from './curve.generated.ts'

/**
 * A table with k teeth has multiples of k points, 2^(256/k) times apart. Making it takes most of a
 * multiplication's doublings, and each use then takes a k-th of them. These suit how often it will be used.
 */
export const TEETH = { once: 1, often: 8 } as const
export type Teeth = (typeof TEETH)[keyof typeof TEETH]

export interface Table {
  readonly teeth: Teeth
  readonly entries: Uint8Array
}

/** scalar·P for the table's point P, or its negation. */
export interface Term {
  readonly scalar: Uint8Array
  readonly table: Table
  readonly negative?: boolean
}

interface Exports {
  setUp(at: number): void
  decode(at: number): number
  encode(at: number): void
  tabulate(at: number, count: number, bits: number): void
  recode(digits: number, at: number, negativeMask: number): void
  sum(tables: number, digits: number, count: number, length: number): void
}

const ENCODING_SIZE = 32
const DIGITS = 64
const TOOTH_SIZE = 1440
const PAGE = 64 * 1024
/** The longest sum is that of t + 1 shares. */
const MAX_TEETH = Math.ceil(MAX_MEMBERS / 3)

// After the module's own memory come one encoding, the digits of each term, and the tables.
const ENCODING_AT = 2048
const DIGITS_AT = ENCODING_AT + ENCODING_SIZE
const TABLES_AT = DIGITS_AT + MAX_TEETH * DIGITS
const MEMORY_SIZE = TABLES_AT + MAX_TEETH * TOOTH_SIZE

/** D, SQRT_M1 and INVSQRT_A_MINUS_D of RFC 9496. */
const CONSTANTS = [
  37095705934669439343138083508754565189542113879843219016388785533085940283555n,
  19681161376707505956807079304988542015446066515923890162744021073123829784752n,
  54469307008909316920995813868745141605393597292927456921205312896311721017578n,
]
/** The encoding of G, as a little-endian integer. */
const GENERATOR = 0x762d8de04559a6b68ddd82a56a0be3585f5100c561a984a8714ebc6a0aaef2e2n

interface Curve {
  readonly wasm: Exports
  readonly memory: Uint8Array
}

let loaded: Curve | undefined
let generator: Table | undefined

/** Browsers compile a module of this size only in the background. */
export async function loadCurve(): Promise<void> {
  if (loaded !== undefined) return
  const host = { memory: new WebAssembly.Memory({ initial: Math.ceil(MEMORY_SIZE / PAGE) }) }
  const { instance } = await WebAssembly.instantiate(BINARY, { host })
  const [wasm, memory] = [instance.exports as unknown as Exports, new Uint8Array(host.memory.buffer)]
  memory.set(CONSTANTS.flatMap(littleEndian), TABLES_AT)
  wasm.setUp(TABLES_AT)
  loaded = { wasm, memory }
}

function littleEndian(integer: bigint): number[] {
  return Array.from({ length: ENCODING_SIZE }, (_, at) => Number((integer >> BigInt(8 * at)) & 0xffn))
}

function curve(): Curve {
  if (loaded === undefined) throw new Error('The curve is not loaded: await loadRistretto() first')
  return loaded
}

/** Undefined unless the bytes are the canonical encoding of a point other than the identity. They must be public. */
export function tabulate(point: Uint8Array, teeth: Teeth): Table | undefined {
  const { wasm, memory } = curve()
  if (point.length !== ENCODING_SIZE || point.every((byte) => byte === 0)) return undefined
  memory.set(point, ENCODING_AT)
  if (!wasm.decode(ENCODING_AT)) return undefined
  wasm.tabulate(TABLES_AT, teeth, 256 / teeth)
  return { teeth, entries: memory.slice(TABLES_AT, TABLES_AT + teeth * TOOTH_SIZE) }
}

/** That of G, with `TEETH.often`. */
export function generatorTable(): Table {
  generator ??= tabulate(Uint8Array.from(littleEndian(GENERATOR)), TEETH.often) as Table
  return generator
}

/** Its time depends on the scalars, so they must be public. They must pass `isScalar`. */
export function sumOfMultiples(terms: readonly Term[]): Uint8Array {
  const { wasm, memory } = curve()
  const { teeth } = terms[0].table
  if (terms.length * teeth > MAX_TEETH || terms.some(({ table }) => table.teeth !== teeth)) {
    throw new RangeError(`The tables of a sum need the same number of teeth, and at most ${MAX_TEETH} in all`)
  }
  for (const [at, { scalar, table, negative }] of terms.entries()) {
    memory.set(table.entries, TABLES_AT + at * teeth * TOOTH_SIZE)
    memory.set(scalar, ENCODING_AT)
    wasm.recode(DIGITS_AT + at * DIGITS, ENCODING_AT, negative ? -1 : 0)
  }
  wasm.sum(TABLES_AT, DIGITS_AT, terms.length * teeth, DIGITS / teeth)
  wasm.encode(ENCODING_AT)
  return memory.slice(ENCODING_AT, ENCODING_AT + ENCODING_SIZE)
}
