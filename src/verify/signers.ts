/**
 * Whose signatures make a note hold. One of t + 1 members is honest, and signs only what it has on disk.
 * They must all be of one committee, since each committee may have t faulty members of its own.
 */
import { peerIdFromString } from '@libp2p/peer-id'
import { fromString } from 'uint8arrays/from-string'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Committee } from '../committee/committee.ts'
import { type Chain, chainOf, checkChain, presentOf } from '../committee/handover.ts'
import { isSignedBy, loadSignatures } from '../committee/identity.ts'
import { InvalidProofError } from './error.ts'
import { keyIdOf, type Note } from './format.ts'
import { writeStatement } from './statements.ts'

export interface Signed {
  /** The fingerprint of the committee that signed: the one that was given, or one that followed it. */
  readonly committee: string
  /** The peer IDs of its members that signed. */
  readonly signers: readonly string[]
}

export function signersNeeded(chain: Chain): number {
  return committeeGroup(chain.protocol, presentOf(chain).members.length).t + 1
}

/** The note's chain, once it is known to pass through `committee`. `subject` names the note in an error. */
export async function chainFrom(committee: Committee, { chain }: Note, subject: string): Promise<Chain> {
  const fault = chain && (await checkChain(chain, committee))
  if (fault === undefined && (chain !== undefined || !committee.epoch)) return chain ?? chainOf(committee)
  const cause =
    fault === undefined ? 'is from another committee' : `does not follow from this committee: ${fault}`
  const advice = committee.epoch
    ? ' If it is older than this committee file, use an earlier file or get a new proof.'
    : ''
  throw new InvalidProofError('committee', `${subject} ${cause}.${advice}`)
}

/** The signers must be of the last committee of `chain`, which is trusted. */
export async function checkSigners(
  { statement, signatures }: Note,
  chain: Chain,
  subject: string,
): Promise<Signed> {
  if (statement.origin !== chain.first.fingerprint) {
    const problem = `is from another committee, ${statement.origin}, and not from ${chain.first.fingerprint}`
    throw new InvalidProofError('committee', `${subject} ${problem}.`)
  }

  await loadSignatures()
  const { fingerprint, members } = presentOf(chain)
  const text = fromString(writeStatement(statement))
  const known = signatures.filter(
    ({ name, keyId }) => members.includes(name) && equalBytes(keyId, keyIdOf(name)),
  )
  for (const { name, signature } of known) {
    if (await isSignedBy(peerIdFromString(name), text, signature)) continue
    throw new InvalidProofError(
      'signatures',
      `${subject} is altered or forged: the signature of ${name} is false.`,
    )
  }

  const signers = [...new Set(known.map(({ name }) => name))]
  const needed = signersNeeded(chain)
  if (signers.length >= needed) return { committee: fingerprint, signers }
  const problems = [
    `${subject} is signed by ${signers.length} of the committee's members, and needs ${needed}.`,
    ...(known.length > signers.length ? ['A member that signs more than once counts once.'] : []),
    ...(signatures.length > known.length ? ['Signatures by other keys do not count.'] : []),
  ]
  throw new InvalidProofError('signatures', problems.join(' '))
}
