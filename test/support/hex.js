/** Bytes to and from the hex in which test vectors are written. */

export const hex = (bytes) => Buffer.from(bytes).toString('hex')

/** Turns each string in `field` from hex into bytes. */
export function fromHex(field) {
  if (typeof field === 'string') return new Uint8Array(Buffer.from(field, 'hex'))
  if (typeof field !== 'object') return field
  return Object.fromEntries(Object.entries(field).map(([key, inner]) => [key, fromHex(inner)]))
}
