/** A set of small numbers as bytes: i is bit i mod 8, from the lowest, of byte ⌊i/8⌋. */
export function toBitmap(numbers: Iterable<number>): Uint8Array {
  const all = [...numbers]
  const bytes = new Uint8Array(all.reduce((length, number) => Math.max(length, (number >> 3) + 1), 0))
  for (const number of all) bytes[number >> 3] |= 1 << (number & 7)
  return bytes
}

export function inBitmap(bitmap: Uint8Array, number: number): boolean {
  return ((bitmap[number >> 3] ?? 0) & (1 << (number & 7))) !== 0
}

/** The numbers in rising order, or undefined if there are none or one is `limit` or more. */
export function fromBitmap(bitmap: Uint8Array, limit: number): number[] | undefined {
  if (bitmap.length > (limit + 7) >> 3) return undefined
  const numbers: number[] = []
  for (let at = 0; at < bitmap.length; at++) {
    for (let bits = bitmap[at]; bits !== 0; bits &= bits - 1) {
      numbers.push(8 * at + 31 - Math.clz32(bits & -bits))
    }
  }
  return numbers.length > 0 && numbers[numbers.length - 1] < limit ? numbers : undefined
}
