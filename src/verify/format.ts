/**
 * The text of proofs and heads. Each ends in a C2SP signed note. An entry's proof and a head's proof of
 * consistency have a path in the log's tree before it. Reading checks the form, and nothing else.
 */
import { peerIdFromString } from '@libp2p/peer-id'
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { sha256 } from '#sha256'
import { type Chain, decodeChain, encodeChain } from '../committee/handover.ts'
import { MAX_PATH } from '../merkle/merkle.ts'
import { decodeText } from '../platform/text.ts'
import { InvalidProofError } from './error.ts'
import {
  DECISION_LINE,
  fromBase64,
  LOG_PREFIX,
  readHash,
  readNumber,
  readStatement,
  type Statement,
  toBase64,
  writeStatement,
} from './statements.ts'

const ENTRY_LINE = 'c2sp.org/tlog-proof@v1'
/** The chain rides as a signature by a key of this name, which other verifiers ignore as unknown. */
const CHAIN_NAME = 'ocior-mvba/handovers'

const KEY_ID_SIZE = 4
const ED25519 = Uint8Array.of(0x01)
/** The type that notes leave open, and a name to tell this use from others. */
const OTHER_TYPE = concat([Uint8Array.of(0xff), fromString('ocior-mvba/identity/1')])

/** Room for every member of the largest committee, and as many witnesses. */
const MAX_SIGNATURES = 512

export interface NoteSignature {
  readonly name: string
  readonly keyId: Uint8Array
  readonly signature: Uint8Array
}

export interface Note {
  readonly statement: Statement
  readonly signatures: readonly NoteSignature[]
  /** Left out while the committee is the first. */
  readonly chain: Chain | undefined
}

/** A note, and for `entry` and `extension` the index or earlier length from which `path` leads to its root. */
export type Document =
  | { readonly kind: 'note'; readonly note: Note }
  | {
      readonly kind: 'entry' | 'extension'
      readonly from: number
      readonly path: Uint8Array[]
      readonly note: Note
    }

function typedKey(peerId: string): Uint8Array {
  const id = peerIdFromString(peerId)
  return concat(id.type === 'Ed25519' ? [ED25519, id.publicKey.raw] : [OTHER_TYPE, id.toMultihash().bytes])
}

const keyId = (name: string, key: Uint8Array): Uint8Array =>
  sha256(fromString(`${name}\n`), key).subarray(0, KEY_ID_SIZE)

/** A member's key has its peer ID as its name. */
export const keyIdOf = (peerId: string): Uint8Array => keyId(peerId, typedKey(peerId))

export const verifierKeyOf = (peerId: string): string =>
  [peerId, toText(keyIdOf(peerId), 'hex'), toBase64(typedKey(peerId))].join('+')

export function writeDocument(document: Document): string {
  const { statement, signatures, chain } = document.note
  const carried = chain && {
    name: CHAIN_NAME,
    keyId: keyId(CHAIN_NAME, OTHER_TYPE),
    signature: encodeChain(chain),
  }
  const lines = [...(carried ? [carried] : []), ...signatures].map(
    ({ name, keyId, signature }) => `— ${name} ${toBase64(concat([keyId, signature]))}\n`,
  )
  const note = `${writeStatement(statement)}\n${lines.join('')}`
  if (document.kind === 'note') return note
  const start = document.kind === 'entry' ? [ENTRY_LINE, `index ${document.from}`] : [`old ${document.from}`]
  return [...start, ...document.path.map(toBase64), '', note].join('\n')
}

/** `subject` names the text in an error, as in "The proof". */
export function readDocument(input: string | Uint8Array, subject: string): Document {
  if (typeof input !== 'string' && !(input instanceof Uint8Array)) {
    throw new TypeError(`${subject} must be text, or the bytes of its file.`)
  }
  const lines = new Lines(typeof input === 'string' ? input : decodeText(input), subject)
  const first = lines.peek()
  if (first === ENTRY_LINE) {
    lines.take('the format', String)
    if (lines.peek()?.startsWith('extra '))
      lines.take('extra data', (line) => fromBase64(line.slice('extra '.length)))
    return { kind: 'entry', ...readPath(lines, 'index'), note: readNote(lines) }
  }
  if (first?.startsWith('old '))
    return { kind: 'extension', ...readPath(lines, 'old'), note: readNote(lines) }
  if (first === DECISION_LINE || first?.startsWith(LOG_PREFIX)) return { kind: 'note', note: readNote(lines) }
  if (first === undefined) throw lines.malformed('is empty')
  if (/^(c2sp\.org\/tlog-proof@v|ocior-mvba\/decision\/)\d+$/.test(first)) {
    throw lines.malformed('has a format version that this release does not read. Upgrade ocior-mvba')
  }
  throw lines.malformed('does not begin like a proof or head. Check the file, and the order of the arguments')
}

function readPath(lines: Lines, label: string): { from: number; path: Uint8Array[] } {
  const from = lines.take(`"${label}" and a number`, (line) =>
    line.startsWith(`${label} `) ? readNumber(line.slice(label.length + 1)) : undefined,
  )
  return { from, path: lines.paragraph('a hash in base64, or an empty line', readHash, MAX_PATH) }
}

function readNote(lines: Lines): Note {
  const start = lines.number
  const text = lines.paragraph('the empty line before the signatures', String, 4)
  const statement = readStatement(`${text.join('\n')}\n`)
  if (statement === undefined) {
    throw lines.malformed(`is altered: the text from line ${start} on is no head or decision of ocior-mvba`)
  }
  const all: NoteSignature[] = []
  do {
    if (all.length === MAX_SIGNATURES) throw lines.malformed(`has more than ${MAX_SIGNATURES} signatures`)
    if (/^[^\w—]\S* \S+ \S+$/.test(lines.peek() ?? '')) {
      throw lines.malformed(
        `has lost the dash "—" of line ${lines.number}. Save it as UTF-8, as it was given`,
      )
    }
    all.push(lines.take('a signature', readSignature))
  } while (lines.peek() !== undefined)

  const carried = all.find(({ name }) => name === CHAIN_NAME)
  const chain = carried && decodeChain(carried.signature)
  if (carried !== undefined && chain === undefined) {
    throw lines.malformed('has a chain of handovers that is altered, or newer than this release reads')
  }
  return { statement, chain, signatures: all.filter((line) => line !== carried) }
}

function readSignature(line: string): NoteSignature | undefined {
  const [, name, base64 = ''] = /^— ([^\s+]+) (\S+)$/.exec(line) ?? []
  const bytes = fromBase64(base64)
  if (bytes === undefined || bytes.length <= KEY_ID_SIZE) return undefined
  return { name, keyId: bytes.slice(0, KEY_ID_SIZE), signature: bytes.slice(KEY_ID_SIZE) }
}

/** The lines of a text as any editor may have saved it. No line of ours has space at either end, or an odd one within. */
class Lines {
  private readonly lines: string[]
  private at: number

  constructor(
    text: string,
    private readonly subject: string,
  ) {
    // Without the look behind, a long run of CR would be searched anew from each of its characters.
    this.lines = text.split(/(?<!\r)\r*\n|\r/).map((line) => line.replaceAll('\u00a0', ' ').trim())
    this.lines.length = this.lines.findLastIndex((line) => line !== '') + 1
    this.at = Math.max(
      0,
      this.lines.findIndex((line) => line !== ''),
    )
  }

  /** Of the next line, from 1. */
  get number(): number {
    return this.at + 1
  }

  peek(): string | undefined {
    return this.lines[this.at]
  }

  take<Item>(expected: string, read: (line: string) => Item | undefined): Item {
    const line = this.peek()
    if (line === undefined) throw this.malformed(`is cut short: line ${this.number} should be ${expected}`)
    const item = read(line)
    if (item === undefined) throw this.unexpected(expected)
    this.at++
    return item
  }

  /** Takes the empty line at its end too. */
  paragraph<Item>(expected: string, read: (line: string) => Item | undefined, most: number): Item[] {
    const items: Item[] = []
    while (this.peek() !== '') {
      if (items.length === most) throw this.unexpected('empty')
      items.push(this.take(expected, read))
    }
    this.at++
    return items
  }

  malformed(problem: string): InvalidProofError {
    return new InvalidProofError('malformed', `${this.subject} ${problem}.`)
  }

  private unexpected(expected: string): InvalidProofError {
    const cause = this.number >= this.lines.length ? 'cut short or altered' : 'altered'
    return this.malformed(`is ${cause}: line ${this.number} should be ${expected}`)
  }
}
