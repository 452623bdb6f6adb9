/** The bytes of the memory's messages, and of what a mark's signature covers. */
import { reader, writer } from 'protons-runtime'
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { type Plain, plainCodec, subProtocol } from '../../protocols/core/sub-protocol.ts'
import { PAGE } from './limits.ts'
import type { Mark } from './lineage.ts'
import { MemoryMessage, SignedMark } from './messages.pb.ts'
import { isRestoration } from './restoration.ts'
import { CONDITIONS, type Condition, type Message } from './types.ts'

export const MEMORY = subProtocol<MemoryMessage>('memory', MemoryMessage, { numbered: false })
export const MARK_CODEC = plainCodec<SignedMark>(SignedMark)

const TYPES = ['greeting', 'mark', 'list', 'page', 'query', 'reply'] as const
const LABEL = fromString('ocior-mvba memory mark 1\0')
const RUN = /^[0-9a-f]{16}$/
/** That of an RSA key of 8,192 bits, the largest that libp2p takes. */
const MAX_SIGNATURE = 1024
/** A tenant's letter and the longest name. */
const MAX_ID_BYTES = 257
const NOTHING = new Uint8Array(0)

const encoder = new TextEncoder()
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

export function signedBytes(fingerprint: Uint8Array, { era, count, run, follows }: Mark): Uint8Array {
  return concat([LABEL, fingerprint, MARK_CODEC.encode({ era, count, run, follows })])
}

export function packIds(ids: readonly string[]): Uint8Array {
  const packed = writer()
  for (const id of ids) packed.bytes(encoder.encode(id))
  return packed.finish()
}

/** Throws if the bytes are not `most` IDs or fewer. */
export function unpackIds(bytes: Uint8Array, most: number): string[] {
  const ids: string[] = []
  for (const packed = reader(bytes); packed.pos < packed.len; ) {
    const id = packed.bytes()
    if (ids.length === most || id.length === 0 || id.length > MAX_ID_BYTES)
      throw new Error('not a list of IDs')
    ids.push(decoder.decode(id))
  }
  return ids
}

export function toWire(condition: Condition, message: Message, restoration = ''): Plain<MemoryMessage> {
  const type = TYPES.indexOf(message.type) + 1
  const blank = { more: false, decided: false, after: '', ids: NOTHING, undecided: NOTHING }
  return {
    type,
    condition: CONDITIONS.indexOf(condition),
    restoration: fromString(restoration),
    ...blank,
    ...fieldsOf(message),
  }
}

function fieldsOf(message: Message): Partial<Plain<MemoryMessage>> {
  const signed = (mark: Mark): Plain<SignedMark> => ({ signature: NOTHING, ...mark })
  switch (message.type) {
    case 'greeting':
      return { mark: message.yours && signed(message.yours), more: message.ask }
    case 'mark':
      return { mark: signed(message.mark) }
    case 'list':
      return { decided: message.list === 'decided', after: message.after }
    case 'page': {
      const { list, after, ids, more } = message
      return { decided: list === 'decided', after, ids: packIds(ids), more }
    }
    case 'query':
      return { ids: packIds(message.ids) }
    case 'reply':
      return { ids: packIds(message.decided), undecided: packIds(message.undecided) }
  }
}

/** Undefined if the fields make no message. The result holds no view of them. */
export function fromWire(fields: Plain<MemoryMessage>): [Condition, Message] | undefined {
  const condition = CONDITIONS.at(fields.condition)
  if (fields.restoration.length > 32 || !isRestoration(toText(fields.restoration))) return undefined
  try {
    const message = messageOf(fields)
    return condition && message && [condition, message]
  } catch {
    return undefined
  }
}

function messageOf(fields: Plain<MemoryMessage>): Message | undefined {
  const { after, more } = fields
  const list = fields.decided ? 'decided' : 'words'
  const mark = fields.mark && checkedMark(fields.mark)
  const ids = unpackIds(fields.ids, PAGE)
  const type = TYPES[fields.type - 1]
  switch (type) {
    case 'greeting':
      return { type, yours: mark, ask: more }
    case 'mark':
      return mark && { type, mark }
    case 'list':
      return { type, list, after }
    case 'page':
      return { type, list, after, ids, more }
    case 'query':
      return { type, ids }
    case 'reply':
      return { type, decided: ids, undecided: unpackIds(fields.undecided, PAGE - ids.length) }
  }
}

function checkedMark({ era, count, run, follows, signature }: Plain<SignedMark>): Mark {
  const named = RUN.test(run) && (follows === '' || RUN.test(follows))
  if (!named || !Number.isSafeInteger(count) || signature.length > MAX_SIGNATURE)
    throw new Error('not a mark')
  return { era, count, run, follows, signature: new Uint8Array(signature) }
}
