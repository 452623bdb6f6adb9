/**
 * What a member answers when it is asked to sign. The question is the very text to sign, and the member
 * signs it only if its own disk gives the same text.
 */
import { concat } from 'uint8arrays/concat'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { MAX_SIGNATURE_SIZE } from '../committee/identity.ts'
import { Cursor, NUMBER_SIZE, pack } from '../log/fields.ts'
import type { Tree } from '../log/tree.ts'
import type { Statement } from '../verify/statements.ts'

/** The longest is a decision whose ID has 256 bytes, each of them escaped. */
export const MAX_QUESTION = 1024
export const MAX_ANSWER = 1 + MAX_SIGNATURE_SIZE

const [SIGNED, UNSIGNED] = [0, 1]

/** What this member has on disk. */
export interface Records {
  /** How many entries its log has. */
  length(): number
  tree(): Pick<Tree, 'root' | 'runPath' | 'consistencyPath'>
  /** The SHA-256 of what the app's instance decided, pruned or not. */
  digest(id: string): Uint8Array | undefined
}

/** A signature, or else the length of the member's log, so that the asker can try a shorter head. */
export type Answer = { readonly signature: Uint8Array } | { readonly length: number }

export function isOnDisk(statement: Statement, origin: string, records: Records): boolean {
  if (statement.origin !== origin) return false
  if ('id' in statement) {
    const digest = records.digest(statement.id)
    return digest !== undefined && equalBytes(digest, statement.digest)
  }
  return (
    statement.length <= records.length() && equalBytes(records.tree().root(statement.length), statement.root)
  )
}

export function encodeAnswer(answer: Answer): Uint8Array {
  if ('signature' in answer) return concat([Uint8Array.of(SIGNED), answer.signature])
  return pack([
    [UNSIGNED, 1],
    [answer.length, NUMBER_SIZE],
  ])
}

export function decodeAnswer(bytes: Uint8Array): Answer | undefined {
  if (bytes[0] === SIGNED) return { signature: new Uint8Array(bytes.subarray(1)) }
  if (bytes[0] !== UNSIGNED || bytes.length !== 1 + NUMBER_SIZE) return undefined
  return { length: new Cursor(bytes.subarray(1)).number(NUMBER_SIZE) }
}
