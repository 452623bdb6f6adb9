/** The fixed-width, big-endian fields of which the log's batches, cuts and stored records are made. */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'

/** The width of a height, an index or a slot. */
export const NUMBER_SIZE = 6

export const NO_HASH: Uint8Array = new Uint8Array(HASH_SIZE)
export const NO_BYTES: Uint8Array = new Uint8Array(0)

const HEX = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'))

export function toHex(bytes: Uint8Array): string {
  let text = ''
  for (let at = 0; at < bytes.length; at++) text += HEX[bytes[at]]
  return text
}

/** For the driver: 48 random bits. */
export function randomNumber(): number {
  return new Cursor(crypto.getRandomValues(new Uint8Array(NUMBER_SIZE))).number(NUMBER_SIZE)
}

/** A number with its width, or bytes as they are. */
export type Field = readonly [value: number, size: number] | Uint8Array

export function pack(fields: readonly Field[]): Uint8Array {
  let size = 0
  for (const field of fields) size += field instanceof Uint8Array ? field.length : field[1]
  const bytes = new Uint8Array(size)
  let at = 0
  for (const field of fields) {
    if (field instanceof Uint8Array) {
      bytes.set(field, at)
      at += field.length
      continue
    }
    at += field[1]
    for (let place = at - 1, rest = field[0]; rest > 0; rest = Math.floor(rest / 256))
      bytes[place--] = rest % 256
  }
  return bytes
}

/** Reading past the end gives zeros and sets `overrun`, so that a caller need check only once. */
export class Cursor {
  private at = 0

  constructor(private readonly source: Uint8Array) {}

  get more(): boolean {
    return this.at < this.source.length
  }

  get overrun(): boolean {
    return this.at > this.source.length
  }

  get offset(): number {
    return this.at
  }

  number(size: number): number {
    let value = 0
    for (const end = this.at + size; this.at < end; this.at++)
      value = 256 * value + (this.source[this.at] ?? 0)
    return value
  }

  /** A view. */
  bytes(size: number): Uint8Array {
    this.at += size
    return this.source.subarray(this.at - size, this.at)
  }

  /** A copy, which keeps no frame alive. */
  hash(): Uint8Array {
    return new Uint8Array(this.bytes(HASH_SIZE))
  }
}
