/**
 * Checks a committee's proofs with its committee file alone: offline, in Node and in browsers.
 *
 * ```ts
 * const { id } = await verify(committee, proof, value, { id: 'block-7' })
 * ```
 */
import { toString as toText } from 'uint8arrays/to-string'
import { sha256, sha256Leaf } from '#sha256'
import { equalBytes, HASH_SIZE } from '../../protocols/core/bytes.ts'
import { type Committee, parseCommittee } from '../committee/committee.ts'
import { consistencyHolds, runHolds } from '../merkle/merkle.ts'
import { InvalidProofError } from './error.ts'
import { type Document, readDocument, verifierKeyOf } from './format.ts'
import { chainFrom, checkSigners, type Signed } from './signers.ts'
import type { HeadStatement } from './statements.ts'

export type { Committee } from '../committee/committee.ts'
export { InvalidCommitteeError } from '../errors.ts'
export { InvalidProofError }

/** The instance that decided the value, or the index at which the log has it. */
export type ProofSubject =
  { readonly id: string; readonly index?: undefined } | { readonly index: number; readonly id?: undefined }

export type VerifiedProof = Signed & ProofSubject

export interface VerifiedHead extends Signed {
  /** How many entries the log had. */
  readonly length: number
  /** Of the Merkle tree over them, in hex. */
  readonly root: string
}

/**
 * Resolves with what `proof` shows of `value`, or rejects with an `InvalidProofError`. `committee` is the
 * parsed committee file. Give `expected`, or compare the result with the ID or index that you meant.
 */
export async function verify(
  committee: Committee,
  proof: string | Uint8Array,
  value: Uint8Array,
  expected?: ProofSubject,
): Promise<VerifiedProof> {
  const trusted = parseCommittee(committee)
  if (!(value instanceof Uint8Array)) throw new TypeError('The value must be a Uint8Array.')
  const document = readDocument(proof, 'The proof')
  const { subject, holds, otherwise } = claimOf(document)
  const chain = await chainFrom(trusted, document.note, 'The proof')
  const signed = await checkSigners(document.note, chain, 'The proof')
  if (expected !== undefined && (expected.id !== subject.id || expected.index !== subject.index)) {
    throw new InvalidProofError(
      'subject',
      `The proof is for ${describe(subject)}, and not for ${describe(expected)}.`,
    )
  }
  if (holds(value)) return { ...subject, ...signed }
  const unended = value.subarray(0, value.at(-2) === 13 ? -2 : -1)
  const hint =
    value.at(-1) === 10 && holds(unended) ? ' It holds for the value without its last line end.' : ''
  throw new InvalidProofError(
    'value',
    `The proof of ${describe(subject)} is for other bytes${otherwise}.${hint}`,
  )
}

/**
 * Checks a signed head. With `earlier`, which is a head or the proof of an entry, it also checks that the
 * log has only grown since. `head` must then have been asked for with `since` at the earlier length.
 */
export async function verifyHead(
  committee: Committee,
  head: string | Uint8Array,
  earlier?: string | Uint8Array,
): Promise<VerifiedHead> {
  const trusted = parseCommittee(committee)
  const document = readDocument(head, 'The head')
  const statement = headOf(document, 'The head')
  const chain = await chainFrom(trusted, document.note, 'The head')
  const signed = await checkSigners(document.note, chain, 'The head')
  if (earlier !== undefined) {
    const before = readDocument(earlier, 'The earlier head')
    const start = headOf(before, 'The earlier head')
    // It may be from before the trusted committee, so its signers are looked up on the later head's chain.
    const handovers = chain.handovers.slice(0, before.note.chain?.handovers.length ?? 0)
    if (before.note.chain !== undefined && before.note.chain.handovers.length > handovers.length) {
      throw new InvalidProofError(
        'consistency',
        'The earlier head is from a later committee. Are they swapped?',
      )
    }
    await checkSigners(before.note, { ...chain, handovers }, 'The earlier head')
    checkExtends(document, statement, start)
  } else if (document.kind === 'extension') {
    const problem = `The head comes with a proof that it extends one of length ${document.from}.`
    throw new InvalidProofError('consistency', `${problem} Give that earlier head too.`)
  }
  return { length: statement.length, root: toText(statement.root, 'hex'), ...signed }
}

/** The members' keys, as verifiers of C2SP signed notes take them. */
export function verifierKeys(committee: Committee): string[] {
  return parseCommittee(committee).members.map(({ peerId }) => verifierKeyOf(peerId))
}

interface Claim {
  readonly subject: ProofSubject
  holds(value: Uint8Array): boolean
  /** What else a mismatch may mean. */
  readonly otherwise: string
}

function claimOf(document: Document): Claim {
  const { statement } = document.note
  if (document.kind === 'note' && 'id' in statement) {
    const holds = (value: Uint8Array): boolean => equalBytes(sha256(value), statement.digest)
    return { subject: { id: statement.id }, holds, otherwise: '' }
  }
  if (document.kind !== 'entry') {
    throw new InvalidProofError(
      'malformed',
      'This is a head of the log, and proves no value. Verify it as a head.',
    )
  }
  const head = headOf(document, "The proof's head")
  const holds = (value: Uint8Array): boolean => {
    const leaf = new Uint8Array(HASH_SIZE)
    sha256Leaf(value, leaf, 0)
    return runHolds(head, document.from, leaf, document.path)
  }
  return { subject: { index: document.from }, holds, otherwise: ', or its index or hashes are altered' }
}

function headOf({ note: { statement } }: Document, subject: string): HeadStatement {
  if (!('id' in statement)) return statement
  throw new InvalidProofError('malformed', `${subject} is the proof of a decision, and no head of the log.`)
}

function checkExtends(document: Document, later: HeadStatement, earlier: HeadStatement): void {
  const refusal = (message: string): Error => new InvalidProofError('consistency', message)
  if (earlier.length > later.length) {
    throw refusal(
      `The head has length ${later.length}, and the earlier one ${earlier.length}. Are they swapped?`,
    )
  }
  const path = document.kind === 'extension' ? document.path : []
  const fits = document.kind === 'extension' ? [document.from] : [0, later.length]
  if (!fits.includes(earlier.length)) {
    const advice = `Ask for a head since ${earlier.length}.`
    throw refusal(`The head comes with no proof that it extends one of length ${earlier.length}. ${advice}`)
  }
  if (consistencyHolds(earlier, later, path)) return
  throw refusal(
    "The head does not extend the earlier one: its hashes are altered, or the log's past has changed.",
  )
}

function describe({ id, index }: ProofSubject): string {
  return id === undefined ? `entry ${JSON.stringify(index)}` : `the decision ${JSON.stringify(id)}`
}
