/** A committee's members: one spelling for each peer ID and address, and the order that fixes the sets S_p. */
import { isPeerId } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { CODE_P2P, CODE_P2P_CIRCUIT, type Component, isMultiaddr, multiaddr } from '@multiformats/multiaddr'
import { compare } from 'uint8arrays/compare'
import * as z from 'zod'
import { MAX_MEMBERS } from '../../protocols/core/group.ts'
import { tidyName, whyNoName } from './names.ts'

/** One member of a committee. */
export interface CommitteeMember {
  /** The member's libp2p peer ID, in base58. */
  readonly peerId: string
  /** Where to dial it first, without a closing `/p2p/<peerId>`. May be empty, and may be edited. */
  readonly multiaddrs: readonly string[]
  /** What people call it, in up to 40 characters. May be left out, and may be edited. */
  readonly name?: string
}

/** The multihash, which is what libp2p calls the bytes of a peer ID. */
export function peerIdBytes(peerId: string): Uint8Array {
  return peerIdFromString(peerId).toMultihash().bytes
}

export function orderMembers(members: readonly CommitteeMember[]): CommitteeMember[] {
  return members
    .map((member) => ({ member, bytes: peerIdBytes(member.peerId) }))
    .sort((a, b) => compare(a.bytes, b.bytes))
    .map(({ member }) => member)
}

/** With the name that it has among `known`, if it has one there. */
export function namedAs(member: CommitteeMember, known: readonly CommitteeMember[]): CommitteeMember {
  const name = known.find(({ peerId }) => peerId === member.peerId)?.name
  return name === undefined ? member : { ...member, name }
}

/** The base58 form of a key's peer ID. libp2p also has IDs for URLs, which Noise cannot authenticate. */
function canonicalPeerId(text: string): string | undefined {
  // No key's ID is this long in any spelling, and decoding takes the square of the length.
  if (text.length > 512) return undefined
  try {
    const peerId = peerIdFromString(text)
    return peerId.type === 'url' ? undefined : peerId.toString()
  } catch {
    return undefined
  }
}

function addressComponents(text: string): Component[] | undefined {
  try {
    // Some bad values, such as a malformed peer ID, only show on the way through bytes.
    return multiaddr(multiaddr(text).bytes).getComponents()
  } catch {
    return undefined
  }
}

function refuse(context: z.RefinementCtx, message: string, ...path: PropertyKey[]): never {
  context.addIssue({ code: 'custom', message, path })
  return z.NEVER
}

const text = z.preprocess(
  (value) => (isPeerId(value) || isMultiaddr(value) ? value.toString() : value),
  z.string().trim(),
)

export const peerIdSchema = text.transform(
  (value, context) =>
    canonicalPeerId(value) ?? refuse(context, 'must be a libp2p peer ID, such as 12D3KooW…'),
)

export const nameSchema = z.string().transform((given, context) => {
  const name = tidyName(given)
  const problem = whyNoName(name)
  return problem === undefined ? name : refuse(context, problem)
})

/** Names by peer ID, in its one spelling. */
export const namesSchema = z.record(z.string(), nameSchema).transform((names, context) => {
  const entries = Object.entries(names).map(([peerId, name]) => [
    canonicalPeerId(peerId.trim()) ??
      refuse(context, 'must lead from peer IDs to names, as in { "12D3KooW…": "eve" }'),
    name,
  ])
  return Object.fromEntries(entries) as Record<string, string>
})

const NOT_AN_ADDRESS = 'must be a multiaddr, such as /ip4/192.0.2.1/tcp/4001'

export const memberSchema = z
  .strictObject({ peerId: peerIdSchema, multiaddrs: z.array(text).default([]), name: nameSchema.optional() })
  .transform(({ peerId, multiaddrs, name }, context): CommitteeMember => {
    const addresses = multiaddrs.map((address, index) => {
      const components = addressComponents(address) ?? []
      // A peer ID just before /p2p-circuit is a relay's. Any other names the peer that is dialled.
      const targets = components.filter(
        ({ code }, at) => code === CODE_P2P && components[at + 1]?.code !== CODE_P2P_CIRCUIT,
      )
      if (targets.length === components.length) return refuse(context, NOT_AN_ADDRESS, 'multiaddrs', index)
      if (targets.some(({ value }) => canonicalPeerId(value ?? '') !== peerId)) {
        const problem = `leads to another peer than ${peerId}; give this member's own address`
        return refuse(context, problem, 'multiaddrs', index)
      }
      return multiaddr(components.filter((component) => !targets.includes(component))).toString()
    })
    return { peerId, multiaddrs: [...new Set(addresses)], ...(name && { name }) }
  })

/** A list of bare peer IDs is an easy slip, and a complaint about a PeerId's own fields would not show it. */
const notBarePeerId = z
  .unknown()
  .refine((entry) => typeof entry !== 'string' && !isPeerId(entry), 'must be an object like { peerId }')

const WRONG_COUNT = `must list 1 to ${MAX_MEMBERS} members`

/** Distinct members, in the order given. */
export const membersSchema = z
  .array(notBarePeerId)
  .min(1, WRONG_COUNT)
  .max(MAX_MEMBERS, WRONG_COUNT)
  .pipe(z.array(memberSchema))
  .transform((members, context) => {
    for (const [index, { peerId }] of members.entries()) {
      const first = members.findIndex((member) => member.peerId === peerId)
      if (first < index) {
        return refuse(
          context,
          `is a duplicate of members[${first}] (${peerId}); list each member once`,
          index,
        )
      }
    }
    return members
  })
