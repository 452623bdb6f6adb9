/** docs/spec/coin.md a second time, on @noble/curves and plain integers. It shares no code with protocols/. */
import { ristretto255, ristretto255_hasher } from '@noble/curves/ed25519.js'
import { bytesToNumberLE, concatBytes, numberToBytesLE } from '@noble/curves/utils.js'
import { sha512 } from '@noble/hashes/sha2.js'

const { Point } = ristretto255
const field = Point.Fn

export const ORDER = field.ORDER
export const toInteger = bytesToNumberLE
export const toScalar = (integer) => numberToBytesLE(integer, 32)

const hash = (use, ...parts) =>
  sha512(concatBytes(new TextEncoder().encode(`ocior/coin/1/${use}\0`), ...parts))
const reduce = (bytes) => toInteger(bytes) % ORDER
const baseOf = (name) => ristretto255_hasher.deriveToCurve(hash('base', name))
const challengeOf = (place, ...points) =>
  reduce(hash('challenge', Uint8Array.of(place), ...points.map((point) => point.toBytes())))
const coinOf = (base, point) => hash('value', base.toBytes(), point.toBytes()).slice(0, 32)

export function secretAt(coefficients, place) {
  return field.create(
    coefficients.reduce((sum, a, power) => sum + a * BigInt(place + 1) ** BigInt(power), 0n),
  )
}

export function verificationKey(secret) {
  return Point.BASE.multiplyUnsafe(secret).toBytes()
}

/** A faulty member may pick its own `nonce`, or send the point of another `exponent` than its secret. */
export function share(name, place, secret, { nonce, exponent = secret } = {}) {
  const base = baseOf(name)
  const point = base.multiplyUnsafe(exponent)
  const r = nonce ?? reduce(hash('nonce', Uint8Array.of(place), toScalar(secret), base.toBytes()))
  const key = Point.BASE.multiplyUnsafe(secret)
  const c = challengeOf(place, key, base, point, Point.BASE.multiplyUnsafe(r), base.multiplyUnsafe(r))
  return concatBytes(point.toBytes(), toScalar(c), toScalar(field.create(r + c * secret)))
}

/** The coin straight from f(0), which no member holds. */
export function coin(name, masterSecret) {
  const base = baseOf(name)
  return coinOf(base, base.multiplyUnsafe(masterSecret))
}

/** What Lagrange's formula makes of these shares by place, however few they are. */
export function combine(name, shares) {
  let sum = Point.ZERO
  for (const [i, bytes] of shares) {
    let lambda = 1n
    for (const j of shares.keys()) {
      if (j !== i) lambda = field.mul(lambda, field.div(BigInt(j + 1), field.create(BigInt(j - i))))
    }
    sum = sum.add(Point.fromBytes(bytes.subarray(0, 32)).multiplyUnsafe(lambda))
  }
  return coinOf(baseOf(name), sum)
}
