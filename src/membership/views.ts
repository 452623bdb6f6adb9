/**
 * A view is all that one member has to say to one peer about changes of members. Each replaces the last,
 * so a lost message or a restart needs no rule of its own: the two just exchange views again.
 */
import * as z from 'zod'
import { type Committee, parseCommittee } from '../committee/committee.ts'
import {
  type Chain,
  chainSchema,
  restorationSchema,
  type Succession,
  signatureSchema,
} from '../committee/handover.ts'
import { listOf, peerName } from '../committee/validation.ts'
import type { Running } from './agenda.ts'
import {
  addedSchema,
  addressSchema,
  count,
  type Failure,
  failureSchema,
  hash,
  type SignedNote,
  signedNotesSchema,
} from './notes.ts'

/** For each set that the dealer is in: its commitments, their proof and the receiver's share, all in hex. */
export type Dealing = readonly {
  readonly points: readonly string[]
  readonly challenge: string
  readonly response: string
  readonly share: string
}[]

/** A sitting member's word on the attempts, for those who have no log to read it from. */
export interface Claim {
  readonly attempt: number
  /** `root` is that of the log at `length`. */
  readonly running?: Running & { readonly root: string }
}

/** "I have stored my share of this committee. These are the digests of everyone's commitments." */
export interface Confirmation {
  readonly fingerprint: string
  readonly digests: readonly string[]
}

export interface CeremonyView {
  readonly attempt: number
  readonly dealing?: Dealing
  readonly confirmation?: Confirmation
  readonly failure?: Failure
}

export interface View {
  /** Of the latest committee that the sender knows. All but `chain` is about that epoch. */
  readonly epoch: number
  /** The sender has that committee's file, and none of the chain before it. */
  readonly chainless?: true
  /** For a receiver that lacks some of it. */
  readonly chain?: { readonly chain: Chain; readonly committee: Committee }
  /** Those that the sender holds and its log has not carried. */
  readonly notes?: readonly SignedNote[]
  readonly claim?: Claim
  readonly ceremony?: CeremonyView
  readonly handover?: { readonly succession: Succession; readonly signature: string }
  /** The sender has the log and the decisions of the epochs before. */
  readonly settled?: true
}

/** The fingerprint leaves addresses out, so those that would be costly to read can be too. */
const addressesSchema = z
  .array(z.unknown())
  .transform((all) => all.slice(0, 16).filter((address) => addressSchema.safeParse(address).success))

const boundedCommitteeSchema = z.looseObject({
  members: listOf(z.looseObject({ peerId: peerName, multiaddrs: addressesSchema })),
  coinKeys: z
    .record(z.string(), z.unknown())
    .refine((sets) => listOf(listOf(hash)).safeParse(Object.values(sets)).success),
})

const committeeSchema = boundedCommitteeSchema.transform((data, context) => {
  try {
    return parseCommittee(data)
  } catch {
    context.addIssue({ code: 'custom', message: 'is no committee' })
    return z.NEVER
  }
})

const partSchema = z.strictObject({
  points: listOf(hash),
  challenge: hash,
  response: hash,
  share: hash.or(z.literal('')),
})

export const viewSchema: z.ZodType<View> = z.strictObject({
  epoch: count,
  chainless: z.literal(true).optional(),
  chain: z.strictObject({ chain: chainSchema, committee: committeeSchema }).optional(),
  notes: signedNotesSchema.optional(),
  claim: z
    .strictObject({
      attempt: count,
      running: z
        .strictObject({ roster: listOf(peerName), added: listOf(addedSchema), length: count, root: hash })
        .optional(),
    })
    .optional(),
  ceremony: z
    .strictObject({
      attempt: count,
      dealing: listOf(partSchema, 8).optional(),
      confirmation: z.strictObject({ fingerprint: hash, digests: listOf(hash) }).optional(),
      failure: failureSchema.optional(),
    })
    .optional(),
  handover: z
    .strictObject({
      succession: z.strictObject({
        fingerprint: hash,
        members: listOf(peerName),
        slots: count,
        length: count,
        root: hash,
        digest: hash,
        height: count,
        restoration: restorationSchema,
      }),
      signature: signatureSchema,
    })
    .optional(),
  settled: z.literal(true).optional(),
})
