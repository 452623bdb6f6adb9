/** SHA-256 of the parts, one after another. The driver supplies the fastest one its platform has. */
export type Hash = (...parts: Uint8Array[]) => Uint8Array

export const HASH_SIZE = 32

/** Compares four bytes at a time, since symbols and values run to megabytes. Not constant-time. */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a === b) return true
  if (a.length !== b.length) return false
  let at = 0
  if (a.length > 256) {
    const left = new DataView(a.buffer, a.byteOffset, a.length)
    const right = new DataView(b.buffer, b.byteOffset, b.length)
    for (const end = a.length - 3; at < end; at += 4) {
      if (left.getInt32(at, true) !== right.getInt32(at, true)) return false
    }
  }
  for (; at < a.length; at++) if (a[at] !== b[at]) return false
  return true
}
