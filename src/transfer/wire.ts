/** The questions and answers of a transfer. docs/spec/transfer.md has their formats. */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { decodeList, encodeList } from '../log/batch.ts'
import { Cursor, type Field, NUMBER_SIZE, pack } from '../log/fields.ts'
import { nameFields, readName, type SnapshotName } from '../log/point.ts'

const KINDS = ['leaves', 'entries', 'pieces', 'snapshots'] as const

export const MAX_QUESTION = 1 + 3 * NUMBER_SIZE + HASH_SIZE
/** The most that one question may ask for. */
export const MOST_ITEMS = { leaves: 16_384, entries: 4096, pieces: 4, snapshots: 1 }
/** As `keptFrom`: nothing is kept. */
export const NEVER = 2 ** 48 - 1

/** For the items from `from` up to but without `to`. */
export type Question = { readonly from: number; readonly to: number } & (
  | { readonly kind: 'leaves'; readonly length: number }
  | { readonly kind: 'pieces'; readonly snapshot: SnapshotName }
  | { readonly kind: 'entries' | 'snapshots' }
)

export interface Answer {
  /** The first of the items that were asked for, or all. Leaves come as one item, and then their path. */
  readonly items: readonly Uint8Array[]
  /** With no items: the first one after them that the source keeps, or 0 if it has yet to get them. */
  readonly keptFrom: number
}

export function encodeQuestion(question: Question): Uint8Array {
  const { kind, from, to } = question
  const fields: Field[] = [
    [KINDS.indexOf(kind), 1],
    [from, NUMBER_SIZE],
    [to, NUMBER_SIZE],
  ]
  if (kind === 'leaves') fields.push([question.length, NUMBER_SIZE])
  if (kind === 'pieces') fields.push(...nameFields(question.snapshot))
  return pack(fields)
}

export function decodeQuestion(bytes: Uint8Array): Question | undefined {
  const cursor = new Cursor(bytes)
  const kind = KINDS.at(cursor.number(1))
  const [from, to] = [cursor.number(NUMBER_SIZE), cursor.number(NUMBER_SIZE)]
  if (kind === undefined || to <= from || to - from > MOST_ITEMS[kind]) return undefined
  let question: Question
  if (kind === 'leaves') question = { kind, from, to, length: cursor.number(NUMBER_SIZE) }
  else question = kind === 'pieces' ? { kind, from, to, snapshot: readName(cursor) } : { kind, from, to }
  const fits = question.kind !== 'leaves' || to <= question.length
  return fits && !cursor.more && !cursor.overrun ? question : undefined
}

export function encodeAnswer({ items, keptFrom }: Answer): Uint8Array {
  return encodeList(items, [[keptFrom, NUMBER_SIZE]])
}

export function decodeAnswer(bytes: Uint8Array): Answer | undefined {
  const items = decodeList(bytes.subarray(NUMBER_SIZE), MOST_ITEMS.entries)
  if (items === undefined || bytes.length < NUMBER_SIZE) return undefined
  return { items, keptFrom: new Cursor(bytes).number(NUMBER_SIZE) }
}
