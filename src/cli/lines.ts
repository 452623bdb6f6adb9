/** The lines of a text file of any size, as any system may have saved it. */
import { isUtf8 } from 'node:buffer'
import { encodingOf } from '../platform/text.ts'

const [LF, CR] = [0x0a, 0x0d]
const BYTE_ORDER_MARK = Buffer.from('\ufeff')
/** No committee takes a larger value. */
const LONGEST_LINE = 64 * 2 ** 20

export interface Line {
  /** From 1. */
  readonly number: number
  /** UTF-8, without the line's end. */
  readonly bytes: Buffer
}

/** Yields the lines that each chunk completes. A line ends with LF, CRLF or CR, or with the input. */
export async function* readLines(chunks: AsyncIterable<Buffer>): AsyncGenerator<Line[]> {
  let number = 1
  let begun: Buffer[] = []
  let size = 0
  let previous: number | undefined
  const finish = (last: Buffer): Line => {
    const whole = begun.length === 0 ? last : Buffer.concat([...begun, last])
    const marked = number === 1 && whole.subarray(0, BYTE_ORDER_MARK.length).equals(BYTE_ORDER_MARK)
    begun = []
    size = 0
    return { number: number++, bytes: marked ? whole.subarray(BYTE_ORDER_MARK.length) : whole }
  }

  for await (const chunk of asUtf8(chunks)) {
    const lines: Line[] = []
    let start = 0
    for (let at = 0; at < chunk.length; previous = chunk[at++]) {
      if (chunk[at] !== LF && chunk[at] !== CR) continue
      if (chunk[at] === CR || previous !== CR) lines.push(finish(chunk.subarray(start, at)))
      start = at + 1
    }
    yield lines
    begun.push(chunk.subarray(start))
    size += chunk.length - start
    if (size > LONGEST_LINE)
      throw new Error(`Line ${number} has more than ${LONGEST_LINE} bytes, which no entry may.`)
  }
  if (size > 0) yield [finish(Buffer.alloc(0))]
}

/** Why a line is not text, if it is not. What is logged stays, so another encoding is not guessed at. */
export function whyNotText({ bytes }: Line): string | undefined {
  if (isUtf8(bytes) && !bytes.includes(0)) return undefined
  return 'It is not UTF-8 text. Save the file as UTF-8, or convert it with iconv.'
}

async function* asUtf8(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let head = Buffer.alloc(0)
  let convert: ((chunk?: Buffer) => Buffer) | undefined
  for await (const chunk of chunks) {
    if (convert !== undefined) {
      yield convert(chunk)
      continue
    }
    head = Buffer.concat([head, chunk])
    if (head.length < 2) continue
    convert = converter(encodingOf(head))
    yield convert(head)
  }
  yield convert?.() ?? head
}

/** A call without a chunk ends the input. */
function converter(encoding: string): (chunk?: Buffer) => Buffer {
  if (encoding === 'utf-8') return (chunk) => chunk ?? Buffer.alloc(0)
  const decoder = new TextDecoder(encoding, { fatal: true })
  return (chunk) => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }))
    } catch {
      throw new Error('The input begins like UTF-16, but does not go on so. Save it as UTF-8.')
    }
  }
}
