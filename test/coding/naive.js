// docs/spec/coding.md done the slow and obvious way, sharing nothing with protocols/coding.
import { createHash } from 'node:crypto'

export function times(a, b) {
  let product = 0
  for (let bit = 7; bit >= 0; bit--) {
    product <<= 1
    if (product & 0x100) product ^= 0x11d
    if ((b >> bit) & 1) product ^= a
  }
  return product
}

const ELEMENTS = Array.from({ length: 256 }, (_, element) => element)
const INVERSES = ELEMENTS.map((a) => ELEMENTS.find((b) => times(a, b) === 1))

export function frameOf(value, k) {
  const frame = [...(value ?? [])]
  while ((frame.length + 4) % k !== 0) frame.push(0)
  const tag = Buffer.alloc(4)
  tag.writeUInt32BE(value === null ? 0 : value.length + 1)
  return Uint8Array.from([...frame, ...tag])
}

/** The codeword whose first k symbols are `frame`, be that well formed or not. */
export function extend(frame, n, k) {
  const size = frame.length / k
  return Array.from({ length: n }, (_, position) => {
    if (position < k) return frame.slice(position * size, (position + 1) * size)
    const symbol = new Uint8Array(size)
    for (let i = 0; i < k; i++) {
      let basis = 1
      for (let j = 0; j < k; j++) {
        if (j !== i) basis = times(basis, times((position + 1) ^ (j + 1), INVERSES[(i + 1) ^ (j + 1)]))
      }
      for (let column = 0; column < size; column++) symbol[column] ^= times(basis, frame[i * size + column])
    }
    return symbol
  })
}

export function encode(value, n, k) {
  return extend(frameOf(value, k), n, k)
}

const digest = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest()

/** Top down: the left subtree takes the largest power of two below the number of symbols. */
function split(symbols) {
  let left = 1
  while (2 * left < symbols.length) left *= 2
  return [symbols.slice(0, left), symbols.slice(left)]
}

export function merkleRoot(symbols) {
  if (symbols.length === 1) return digest(Buffer.of(0), symbols[0])
  return digest(Buffer.of(1), ...split(symbols).map(merkleRoot))
}

export function merkleProof(symbols, position) {
  if (symbols.length === 1) return Buffer.alloc(0)
  const [left, right] = split(symbols)
  return position < left.length
    ? Buffer.concat([merkleProof(left, position), merkleRoot(right)])
    : Buffer.concat([merkleProof(right, position - left.length), merkleRoot(left)])
}
