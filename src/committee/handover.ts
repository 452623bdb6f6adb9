/**
 * The chain of handovers, which leads from the first committee to the present one.
 *
 * n − t members of each committee sign who follows them and where their log ended. Each statement has
 * the hash of the one before it, so a committee that signs also vouches for all that came earlier.
 */
import { peerIdFromString } from '@libp2p/peer-id'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import * as z from 'zod'
import { sha256 } from '#sha256'
import { committeeGroup, PROTOCOLS, type Protocol } from '../../protocols/core/group.ts'
import type { Committee } from './committee.ts'
import { isSignedBy, loadSignatures, MAX_SIGNATURE_SIZE } from './identity.ts'
import { hex32, listOf, peerName } from './validation.ts'

const VERSION = 1

/** A committee without its coin keys and addresses: all that checking a signature takes. */
export interface Seating {
  readonly fingerprint: string
  /** Peer IDs, in the committee's order. */
  readonly members: readonly string[]
}

/** Where an epoch's log ended. Hashes are in hex. */
export interface Ending {
  readonly slots: number
  readonly length: number
  /** Of the Merkle tree over the entries. */
  readonly root: string
  readonly digest: string
  /** The highest that any lane had reached, at which all lanes of the next epoch start. */
  readonly height: number
  /** Its name, if the committee was restored from a backup in this epoch. */
  readonly restoration?: string
}

/** The committee that follows, and where its log begins. */
export interface Succession extends Seating, Ending {}

export interface Handover extends Succession {
  /** By place in the committee that hands over, in rising order. Signatures are in base64. */
  readonly signatures: readonly (readonly [member: number, signature: string])[]
}

/** Epoch 0 is that of `first`, and epoch e that of `handovers[e - 1]`. */
export interface Chain {
  readonly version: 1
  readonly protocol: Protocol
  readonly first: Seating
  readonly handovers: readonly Handover[]
}

const count = z.int().min(0)
const seating = { fingerprint: hex32, members: listOf(peerName).refine(({ length }) => length > 0) }

export const signatureSchema = z.base64().max(2 * MAX_SIGNATURE_SIZE)

export const restorationSchema = z
  .string()
  .regex(/^[\w-]{1,32}$/)
  .optional()

export const chainSchema: z.ZodType<Chain> = z.strictObject({
  version: z.literal(VERSION),
  protocol: z.enum(PROTOCOLS),
  first: z.strictObject(seating),
  handovers: listOf(
    z.strictObject({
      ...seating,
      slots: count,
      length: count,
      root: hex32,
      digest: hex32,
      height: count,
      restoration: restorationSchema,
      signatures: listOf(z.tuple([count, signatureSchema])),
    }),
    Number.POSITIVE_INFINITY,
  ),
})

export function seatingOf({ fingerprint, members }: Committee): Seating {
  return { fingerprint, members: members.map(({ peerId }) => peerId) }
}

/** The chain of a committee that has never changed. */
export function chainOf(committee: Committee): Chain {
  return { version: VERSION, protocol: committee.protocol, first: seatingOf(committee), handovers: [] }
}

/** By epoch. */
export function seatingsOf({ first, handovers }: Chain): Seating[] {
  return [first, ...handovers]
}

export function presentOf({ first, handovers }: Chain): Seating {
  return handovers.at(-1) ?? first
}

/** The epoch of the committee with this fingerprint, or −1. */
export function epochOf(chain: Chain, fingerprint: string): number {
  return seatingsOf(chain).findIndex((seated) => seated.fingerprint === fingerprint)
}

export function encodeChain(chain: Chain): Uint8Array {
  return fromString(JSON.stringify(chain))
}

/** Undefined if the bytes are no chain. The signatures are not checked. */
export function decodeChain(bytes: Uint8Array): Chain | undefined {
  try {
    return chainSchema.parse(JSON.parse(toText(bytes)))
  } catch {
    return undefined
  }
}

/** The `follows` of any committee to which the present one of `chain` hands over. */
export function hashOf(chain: Chain): string {
  return toText(sha256(chain.handovers.reduce(statementAfter, firstStatement(chain))), 'hex')
}

/** Whether the chain has `committee` in its epoch, after the very history that its fingerprint covers. */
export function isOn(chain: Chain, committee: Committee): boolean {
  const { epoch = 0, follows, protocol } = committee
  const [seated, own] = [seatingsOf(chain).at(epoch), seatingOf(committee)]
  if (seated?.fingerprint !== own.fingerprint || seated.members.join() !== own.members.join()) return false
  if (chain.protocol !== protocol) return false
  return epoch === 0 || hashOf({ ...chain, handovers: chain.handovers.slice(0, epoch - 1) }) === follows
}

/** What the present committee of `chain` signs to hand over to `next`. */
export function handoverStatement(chain: Chain, next: Succession): Uint8Array {
  return [...chain.handovers, next].reduce(statementAfter, firstStatement(chain))
}

/**
 * Checks every handover, and that `committee` is on the chain. Gives the reason if either fails.
 * Whoever trusts `committee` can then trust `presentOf(chain)`.
 */
export async function checkChain(chain: Chain, committee: Committee): Promise<string | undefined> {
  const seatings = seatingsOf(chain)
  if (!isOn(chain, committee)) {
    return `the chain of handovers does not pass through the committee ${committee.fingerprint}`
  }
  await loadSignatures()
  let statement = firstStatement(chain)
  for (const [epoch, handover] of chain.handovers.entries()) {
    const { members } = seatings[epoch]
    const { n, t } = committeeGroup(chain.protocol, members.length)
    const signers = handover.signatures.map(([member]) => member)
    const name = `the handover to epoch ${epoch + 1}`
    if (signers.some((member, at) => member >= n || member <= (signers[at - 1] ?? -1))) {
      return `${name} lists a signer twice, out of order, or from outside the committee`
    }
    if (signers.length < n - t) return `${name} has ${signers.length} signatures, and needs ${n - t}`
    statement = statementAfter(statement, handover)
    for (const [member, signature] of handover.signatures) {
      const holds = await isSignedBy(peerIdFromString(members[member]), statement, signatureIn(signature))
      if (!holds) return `${name} has a false signature of ${members[member]}`
    }
  }
}

/** The schema lets spare bits pass, which the decoder does not. Such a text gives a signature that is false. */
function signatureIn(text: string): Uint8Array {
  try {
    return fromString(text, 'base64pad')
  } catch {
    return new Uint8Array(0)
  }
}

function firstStatement({ protocol, first }: Chain): Uint8Array {
  return fromString(['ocior/first/1\0', protocol, first.fingerprint, ...first.members].join(' '))
}

function statementAfter(previous: Uint8Array, next: Succession): Uint8Array {
  const { slots, length, root, digest, height, restoration, fingerprint, members } = next
  const fields = [
    toText(sha256(previous), 'hex'),
    slots,
    length,
    root,
    digest,
    height,
    ...(restoration === undefined ? [] : [restoration]),
    fingerprint,
    ...members,
  ]
  return fromString(['ocior/handover/1\0', ...fields].join(' '))
}
