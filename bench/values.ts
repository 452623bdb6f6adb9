/** Values that all differ, that no store can compress, and that any member can check. */
import { createHash } from 'node:crypto'

/** A value starts with its author and a serial number. The rest is a stretch of noise that they pick. */
const LABEL_SIZE = 8
const STARTS = 2 ** 20
/** Odd, so that one author's values go through all starts. */
const STEP = 104_729

export class Values {
  readonly #noise: Buffer

  constructor(readonly size: number) {
    this.#noise = createHash('shake128', { outputLength: size + STARTS }).digest()
  }

  make(author: number, serial: number): Buffer {
    const value = Buffer.allocUnsafe(this.size)
    value.writeUInt32BE(author, 0)
    value.writeUInt32BE(serial, 4)
    value.set(this.#body(author, serial), LABEL_SIZE)
    return value
  }

  /** Throws unless some member could have made `value` with this serial number. */
  authorOf(value: Uint8Array, serial: number): number {
    const label = Buffer.from(value.subarray(0, LABEL_SIZE))
    const author = label.readUInt32BE(0)
    if (label.readUInt32BE(4) === serial && this.#body(author, serial).equals(value.subarray(LABEL_SIZE)))
      return author
    throw new Error('The decision is no value that was proposed')
  }

  #body(author: number, serial: number): Buffer {
    const start = ((serial + 4099 * author) * STEP) % STARTS
    return this.#noise.subarray(start, start + this.size - LABEL_SIZE)
  }
}
