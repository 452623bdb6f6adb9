/** Checks an uncompressed table of LevelDB's, a block at a time. LevelDB's doc/table_format.md has the layout. */
import { closeSync, openSync, readSync } from 'node:fs'
import { Cursor, checksumFits, KEY_TRAILER, type RawKey, storedKey } from './files.ts'

const FOOTER_SIZE = 48
const TABLE_MAGIC = 0xdb4775248b80fb57n
/** After each block: a byte for the kind of compression, and the checksum. */
const BLOCK_TRAILER = 5

/** Gives bytes of the table, or fewer if it ends before. */
type Read = (start: number, length: number) => Buffer

interface Handle {
  readonly start: number
  readonly size: number
}

interface Block extends Handle {
  /** At or after the block's last key, and not after the next block's first. */
  readonly bound: RawKey
  checked: boolean
}

export class Corrupt extends Error {}

/** Every method throws `Corrupt` at damage. */
export class Table {
  private readonly blocks: Block[]

  /** Checks all but the data: the footer, the index and the Bloom filter. */
  constructor(
    private readonly read: Read,
    private readonly size: number,
  ) {
    const bytes = read(Math.max(size - FOOTER_SIZE, 0), FOOTER_SIZE)
    if (bytes.length < FOOTER_SIZE || bytes.readBigUInt64LE(FOOTER_SIZE - 8) !== TABLE_MAGIC)
      throw new Corrupt()
    const footer = new Cursor(bytes)
    const [filters, index] = [readHandle(footer), readHandle(footer)].map((handle) => this.block(handle))
    for (const [, handle] of blockEntries(filters)) this.block(readHandle(new Cursor(handle)))
    this.blocks = Array.from(blockEntries(index), ([key, handle]) => ({
      ...readHandle(new Cursor(handle)),
      bound: storedKey(key),
      checked: false,
    }))
  }

  /** The file is open only during each read, since a store may have more tables than a process has files. */
  static at(path: string, size: number): Table {
    return new Table((start, length) => readPart(path, start, length), size)
  }

  static of(file: Buffer): Table {
    return new Table((start, length) => file.subarray(start, start + length), file.length)
  }

  /** Checks the blocks that can hold the keys from `from` to `to`. */
  check(from: RawKey, to: RawKey): void {
    const { blocks } = this
    for (let at = firstWhere(blocks, ({ bound }) => bound >= from); at < blocks.length; at++) {
      const block = blocks[at]
      if (!block.checked) this.block(block)
      block.checked = true
      if (block.bound > to) return
    }
  }

  /** The number of the table's last change. */
  lastChange(): number {
    let last = 0
    for (const block of this.blocks) {
      for (const [key] of blockEntries(this.block(block)))
        last = Math.max(last, Number(key.readBigUInt64LE(key.length - KEY_TRAILER) >> 8n))
    }
    return last
  }

  private block({ start, size }: Handle): Buffer {
    const length = size + BLOCK_TRAILER
    if (start + length > this.size) throw new Corrupt()
    const bytes = this.read(start, length)
    if (bytes.length < length || !checksumFits(bytes.readUInt32LE(size + 1), bytes.subarray(0, size + 1)))
      throw new Corrupt()
    return bytes.subarray(0, size)
  }
}

export function readPart(path: string, start: number, length: number): Buffer {
  const file = openSync(path, 'r')
  try {
    const bytes = Buffer.allocUnsafe(length)
    return bytes.subarray(0, readSync(file, bytes, 0, length, start))
  } finally {
    closeSync(file)
  }
}

/** The place of the first item that passes, where all after it pass too. */
export function firstWhere<Item>(items: readonly Item[], passes: (item: Item) => boolean): number {
  let [low, high] = [0, items.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if (passes(items[middle])) high = middle
    else low = middle + 1
  }
  return low
}

/** Those in the footer have no checksum, so they may be anything. */
function readHandle(cursor: Cursor): Handle {
  try {
    return { start: cursor.number(), size: cursor.number() }
  } catch {
    throw new Corrupt()
  }
}

/** Each key is stored as what it does not share with the one before. */
function* blockEntries(block: Buffer): Generator<[key: Buffer, value: Buffer]> {
  const restarts = block.readUInt32LE(block.length - 4)
  const cursor = new Cursor(block.subarray(0, block.length - 4 * (restarts + 1)))
  for (let key = Buffer.alloc(0); !cursor.done; ) {
    const [shared, unshared, valueLength] = [cursor.number(), cursor.number(), cursor.number()]
    key = Buffer.concat([key.subarray(0, shared), cursor.take(unshared)])
    yield [key, cursor.take(valueLength)]
  }
}
