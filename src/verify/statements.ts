/** What members sign: a head of the log, as a C2SP checkpoint, or a decision. docs/spec/proofs.md specifies both. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import type { TreeHead } from '../merkle/merkle.ts'

export const LOG_PREFIX = 'ocior-mvba/log/'
export const DECISION_LINE = 'ocior-mvba/decision/1'

interface Origin {
  /** The fingerprint of the first committee, which stays when members change. */
  readonly origin: string
}

export interface HeadStatement extends Origin, TreeHead {}

export interface DecisionStatement extends Origin {
  readonly id: string
  /** The SHA-256 of the value. */
  readonly digest: Uint8Array
}

export type Statement = HeadStatement | DecisionStatement

const HEAD = new RegExp(`^${LOG_PREFIX}([0-9a-f]{64})\n(.+)\n(.+)\n$`)
const DECISION = new RegExp(`^${DECISION_LINE}\ncommittee ([0-9a-f]{64})\nid (.+)\nsha256 ([0-9a-f]{64})\n$`)

export function writeStatement(statement: Statement): string {
  if (!('id' in statement)) {
    return `${LOG_PREFIX}${statement.origin}\n${statement.length}\n${toBase64(statement.root)}\n`
  }
  const { origin, id, digest } = statement
  return `${DECISION_LINE}\ncommittee ${origin}\nid ${encodeURIComponent(id)}\nsha256 ${toText(digest, 'hex')}\n`
}

/** Undefined unless `writeStatement` would give the same text. */
export function readStatement(text: string): Statement | undefined {
  const head = HEAD.exec(text)
  if (head !== null) {
    const [length, root] = [readNumber(head[2]), readHash(head[3])]
    return length === undefined || root === undefined ? undefined : { origin: head[1], length, root }
  }
  const decision = DECISION.exec(text)
  if (decision === null) return undefined
  const [, origin, escaped, digest] = decision
  try {
    const id = decodeURIComponent(escaped)
    return encodeURIComponent(id) === escaped ? { origin, id, digest: fromString(digest, 'hex') } : undefined
  } catch {
    return undefined
  }
}

export function readNumber(text: string): number | undefined {
  return /^(0|[1-9]\d*)$/.test(text) && Number.isSafeInteger(Number(text)) ? Number(text) : undefined
}

export function readHash(text: string): Uint8Array | undefined {
  const hash = fromBase64(text)
  return hash?.length === HASH_SIZE ? hash : undefined
}

export const toBase64 = (bytes: Uint8Array): string => toText(bytes, 'base64pad')

/** Takes only the one spelling that `toBase64` gives. */
export function fromBase64(text: string): Uint8Array | undefined {
  try {
    const bytes = fromString(text, 'base64pad')
    return toBase64(bytes) === text ? bytes : undefined
  } catch {
    return undefined
  }
}
