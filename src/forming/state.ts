/**
 * What a member saves during a ceremony. Fields are only ever added, and each is saved before any
 * message that rests on it leaves, so a member that restarts never contradicts itself.
 */
import * as z from 'zod'
import { type Committee, parseCommittee } from '../committee/committee.ts'
import { type KeyShare, parseKeyShare } from '../committee/key-share.ts'
import { type CommitteeMember, membersSchema, peerIdSchema } from '../committee/members.ts'
import { hex32 } from '../committee/validation.ts'
import { FormingError } from '../errors.ts'
import type { Failure } from './failure.ts'
import { parseInvite } from './invite.ts'
import { failureSchema } from './messages.ts'

export const STATE_VERSION = 1

export interface FormingState {
  readonly version: 1
  readonly peerId: string
  readonly invite: string
  /** In hex. This member's dealing follows from it. */
  readonly seed: string
  /** The creator's list of the peer IDs that may join. Without one, whoever holds the invite may. */
  readonly allowed?: readonly string[]
  /** All n members in order. Saved before the creator reveals it, and before anyone deals. */
  readonly roster?: readonly CommitteeMember[]
  /** Saved before this member confirms. */
  readonly confirmed?: {
    readonly committee: Committee
    readonly keyShare: KeyShare
    /** Of each member's commitments, in hex. */
    readonly digests: readonly string[]
  }
  /** All n have confirmed. Saved before this member says that it is done. */
  readonly formed?: true
  /** `reporter` is the peer that told of it, unless this member saw it. */
  readonly failed?: { readonly failure: Failure; readonly reporter?: string }
}

const stateSchema = z.strictObject({
  version: z.literal(STATE_VERSION),
  peerId: peerIdSchema,
  invite: z.string(),
  seed: hex32,
  allowed: z.array(peerIdSchema).optional(),
  roster: membersSchema.optional(),
  confirmed: z
    .strictObject({ committee: z.unknown(), keyShare: z.unknown(), digests: z.array(hex32) })
    .transform((stored) => {
      const committee = parseCommittee(stored.committee)
      return { ...stored, committee, keyShare: parseKeyShare(stored.keyShare, committee) }
    })
    .optional(),
  formed: z.literal(true).optional(),
  failed: z.strictObject({ failure: failureSchema, reporter: peerIdSchema.optional() }).optional(),
})

/** Throws `FormingError`, and quotes nothing of the text, which holds secrets. */
export function parseState(text: string): FormingState {
  let version: unknown
  try {
    const data = JSON.parse(text)
    version = data.version
    const state = stateSchema.parse(data)
    if (isCoherent(state)) return state
  } catch {
    // Reported below.
  }
  throw new FormingError(
    'state',
    typeof version === 'number' && version > STATE_VERSION
      ? `The saved state has format version ${version}, newer than this release reads (${STATE_VERSION}); upgrade ocior-mvba.`
      : 'The saved state is damaged. Discard it, and have every member begin again with a new invite.',
  )
}

function isCoherent({ peerId, invite, roster, confirmed, formed }: FormingState): boolean {
  const { size } = parseInvite(invite)
  if (confirmed === undefined ? formed : roster === undefined || confirmed.digests.length !== size) {
    return false
  }
  return roster === undefined || (roster.length === size && roster.some((member) => member.peerId === peerId))
}
