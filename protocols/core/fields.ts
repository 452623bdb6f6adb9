/**
 * Reads protobuf from a peer with a bound on the work. A decoder's cost follows the number of fields and
 * the length of the strings, not the size in bytes: two bytes make an empty field, which costs as much to
 * read as a symbol of megabytes. So the reader counts, and gives up early.
 */
import { type Reader, reader } from 'protons-runtime'

/** Above the longest instance ID, peer ID and address. */
const MAX_STRING = 1024

const VARINT = 0
const DELIMITED = 2
const GROUP = 3

export class TooLongError extends RangeError {}

const NOTHING = new Uint8Array(0)

/** protons exports its reader's class only through an instance. */
const ProtonsReader = reader(NOTHING).constructor as new (bytes: Uint8Array) => Reader

/** Throws once it has read about `maxFields` fields, those of nested messages included. */
export class BoundedReader extends ProtonsReader {
  private varints: number

  constructor(bytes: Uint8Array, maxFields: number) {
    // protons would look at `bytes.buffer`, which makes V8 move a small array out of its heap.
    super(NOTHING)
    this.buf = bytes as Reader['buf']
    this.len = bytes.length
    // A tag, and then a value or a length.
    this.varints = 2 * maxFields
  }

  override uint32(): number {
    if (this.varints-- === 0) throw new RangeError('too many fields')
    return super.uint32()
  }

  override string(): string {
    const { pos } = this
    const length = super.uint32()
    if (length > MAX_STRING && this.pos + length <= this.len) throw new TooLongError('a string is too long')
    this.pos = pos
    return super.string()
  }

  /** protons would follow a varint, or groups within groups, to the end of the message. */
  override skipType(wireType: number): void {
    if (wireType === GROUP) throw new RangeError('a group')
    if (wireType === VARINT) this.uint64()
    else super.skipType(wireType)
  }
}

/** The contents of each field with this number, in a message of at most `maxFields`. Throws if it has more. */
export function fieldsNumbered(number: number, message: Uint8Array, maxFields: number): Uint8Array[] {
  const fields = new BoundedReader(message, maxFields)
  const found: Uint8Array[] = []
  while (fields.pos < fields.len) {
    const tag = fields.uint32()
    if (tag >>> 3 !== number) fields.skipType(tag & 7)
    else if ((tag & 7) === DELIMITED) found.push(fields.bytes())
    else throw new RangeError('a field of the wrong type')
  }
  return found
}
