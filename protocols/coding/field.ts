/**
 * GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1, in which x generates every element but zero.
 * Adding and subtracting are both XOR.
 */
const MODULUS = 0x11d
const ORDER = 255

const POWERS = new Uint8Array(ORDER)
const LOGARITHMS = new Uint8Array(256)
for (let exponent = 0, power = 1; exponent < ORDER; exponent++) {
  POWERS[exponent] = power
  LOGARITHMS[power] = exponent
  power = power & 0x80 ? (power << 1) ^ MODULUS : power << 1
}

/** a·b is at index 256a + b. */
export const PRODUCTS = new Uint8Array(256 * 256)
for (let a = 1; a < 256; a++) {
  for (let b = 1; b < 256; b++) PRODUCTS[(a << 8) | b] = POWERS[(LOGARITHMS[a] + LOGARITHMS[b]) % ORDER]
}

const INVERSES = LOGARITHMS.map((logarithm) => POWERS[(ORDER - logarithm) % ORDER])

export function multiply(a: number, b: number): number {
  return PRODUCTS[(a << 8) | b]
}

/** The divisor must not be zero. */
export function divide(dividend: number, divisor: number): number {
  return multiply(dividend, INVERSES[divisor])
}
