/**
 * The group ristretto255 (RFC 9496), written additively: generator G, prime order ℓ.
 *
 * Scalars and points are their canonical 32-byte encodings, and libsodium does the arithmetic
 * here, in constant time. Check foreign bytes with `isScalar` or `isPoint`; on what passes, and on
 * their own results, the other functions never throw.
 */
import type Sodium from 'libsodium-wrappers-sumo'
import { loadCurve } from './curve.ts'

/** An integer below ℓ, little-endian. */
export type Scalar = Uint8Array
export type Point = Uint8Array
/** A source of uniform bytes. Real keys need a cryptographic one. */
export type RandomBytes = (length: number) => Uint8Array

export const ELEMENT_SIZE = 32
export const ORDER = 2n ** 252n + 27742317777372353535851937790883648493n

let loaded: typeof Sodium | undefined

/** Loads libsodium and curve.ts, which takes long enough to be put off until needed. Await it before any other call. */
export async function loadRistretto(): Promise<void> {
  const { default: library } = await import('libsodium-wrappers-sumo')
  await Promise.all([library.ready, loadCurve()])
  loaded = library
}

function sodium(): typeof Sodium {
  if (loaded === undefined) throw new Error('libsodium is not loaded: await loadRistretto() first')
  return loaded
}

/** Whether this is the scalar 0 or the identity point, both of which are 32 zero bytes. */
function isZero(element: Scalar | Point): boolean {
  return element.reduce((bits, byte) => bits | byte, 0) === 0
}

/** The residue of a public integer. */
export function scalarOf(integer: bigint): Scalar {
  const residue = ((integer % ORDER) + ORDER) % ORDER
  const scalar = new Uint8Array(ELEMENT_SIZE)
  const view = new DataView(scalar.buffer)
  for (let at = 0; at < ELEMENT_SIZE; at += 8) view.setBigUint64(at, residue >> BigInt(8 * at), true)
  return scalar
}

const ORDER_MINUS_ONE = scalarOf(-1n)

export function isScalar(bytes: Uint8Array): boolean {
  return bytes.length === ELEMENT_SIZE && sodium().compare(bytes, ORDER_MINUS_ONE) <= 0
}

/** Whether the bytes are the canonical encoding of a point other than the identity. */
export function isPoint(bytes: Uint8Array): boolean {
  return (
    bytes.length === ELEMENT_SIZE && !isZero(bytes) && sodium().crypto_core_ristretto255_is_valid_point(bytes)
  )
}

/** Reducing 512 bits leaves a bias below 2^-259. */
export function randomScalar(randomBytes: RandomBytes): Scalar {
  return sodium().crypto_core_ristretto255_scalar_reduce(randomBytes(64))
}

/** a·b + c. */
export function multiplyAdd(a: Scalar, b: Scalar, c: Scalar): Scalar {
  const product = sodium().crypto_core_ristretto255_scalar_mul(a, b)
  return sodium().crypto_core_ristretto255_scalar_add(product, c)
}

export function add(a: Point, b: Point): Point {
  return sodium().crypto_core_ristretto255_add(a, b)
}

export function subtract(a: Point, b: Point): Point {
  return sodium().crypto_core_ristretto255_sub(a, b)
}

/** libsodium throws rather than return the identity. In a group of prime order only a zero factor gives it. */
export function multiply(scalar: Scalar, point: Point): Point {
  if (isZero(scalar) || isZero(point)) return new Uint8Array(ELEMENT_SIZE)
  return sodium().crypto_scalarmult_ristretto255(scalar, point)
}

/** scalar·G. */
export function multiplyGenerator(scalar: Scalar): Point {
  if (isZero(scalar)) return new Uint8Array(ELEMENT_SIZE)
  return sodium().crypto_scalarmult_ristretto255_base(scalar)
}

/**
 * SHA-512 of an ASCII tag, a zero byte and the parts. Tags keep the uses of the hash apart.
 * The parts are simply joined, so all but the last must have a fixed length.
 */
export function taggedHash(tag: string, ...parts: Uint8Array[]): Uint8Array {
  let at = tag.length + 1
  const message = new Uint8Array(parts.reduce((size, part) => size + part.length, at))
  for (let index = 0; index < tag.length; index++) message[index] = tag.charCodeAt(index)
  for (const part of parts) {
    message.set(part, at)
    at += part.length
  }
  return sodium().crypto_hash_sha512(message)
}

export function hashToScalar(tag: string, ...parts: Uint8Array[]): Scalar {
  return sodium().crypto_core_ristretto255_scalar_reduce(taggedHash(tag, ...parts))
}

/** A point whose discrete logarithm nobody knows. */
export function hashToPoint(tag: string, ...parts: Uint8Array[]): Point {
  return sodium().crypto_core_ristretto255_from_hash(taggedHash(tag, ...parts))
}
