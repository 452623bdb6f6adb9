/**
 * The invite: the committee's terms, the creator's peer ID and addresses, and a secret. Its text is
 * `ocior<version>-` and then, in base32, the body and a checksum that also covers the version.
 */
import { multiaddr } from '@multiformats/multiaddr'
import { hmac } from '@noble/hashes/hmac.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { concat } from 'uint8arrays/concat'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { MAX_MEMBERS, type Protocol } from '../../protocols/core/group.ts'
import { parseRoster } from '../committee/committee.ts'
import { type CommitteeMember, peerIdBytes } from '../committee/members.ts'
import { InvalidInviteError } from '../errors.ts'
import { InviteBody } from './messages.pb.ts'
import { addressSchema, MAX_ADDRESSES } from './messages.ts'

const VERSION = 1
const CHECKSUM_SIZE = 4
const LONGEST_TEXT = 8192
export const SECRET_SIZE = 16

export interface Invite {
  readonly size: number
  readonly protocol: Protocol
  readonly maxValueSize: number
  readonly secret: Uint8Array
  readonly creator: CommitteeMember
}

export function encodeInvite({ creator, ...terms }: Invite): string {
  const prefix = `ocior${VERSION}-`
  const body = InviteBody.encode({
    ...terms,
    creator: peerIdBytes(creator.peerId),
    addresses: creator.multiaddrs.map((address) => multiaddr(address).bytes),
  } as InviteBody)
  return prefix + toText(concat([body, checksum(prefix, body)]), 'base32')
}

/** White space may fall anywhere in it, and a word processor may have changed the hyphen. */
const START = new RegExp(`(?<![a-z])${[...'ocior'].join('\\s*')}\\s*(\\d{1,4})\\s*[\\p{Pd}−](?!-)`, 'u')

/**
 * Finds the invite among quotes and other words, whatever mail and chat have done to its case and its lines.
 * The checksum tells where it ends. No error quotes the secret.
 */
export function parseInvite(text: string): Invite {
  const plain = typeof text === 'string' && text.length <= LONGEST_TEXT ? text : ''
  const [, version, rest, another] = plain
    .replace(/\p{Cf}/gu, '')
    .toLowerCase()
    .split(START)
  if (version === undefined) {
    throw new InvalidInviteError(
      `This is not an invite, or its start is mistyped. Copy the creator's whole line, which begins with ocior${VERSION}-.`,
    )
  }
  if (another !== undefined)
    throw new InvalidInviteError('There is more than one invite here. Give only the latest.')
  let base32 = ''
  let body: Uint8Array | undefined
  for (const word of rest.match(/[a-z\d]+/g) ?? []) {
    base32 += word
    body ??= checkedBody(`ocior${version}-`, base32)
  }
  if (body === undefined) {
    throw new InvalidInviteError(
      'The invite is mistyped or cut short: its checksum does not match. Copy the whole line again.',
    )
  }
  if (Number(version) !== VERSION) {
    throw new InvalidInviteError(
      `The invite has format version ${version}, and this release reads ${VERSION}; upgrade ocior-mvba.`,
    )
  }
  const invite = decodeBody(body)
  if (invite !== undefined) return invite
  throw new InvalidInviteError('The invite was copied correctly but makes no sense. Ask for a new one.')
}

/** Equal for two invites exactly if they differ in nothing but the addresses. */
export function ceremonyId(invite: Invite): string {
  return toText(authenticate(invite, 'id', []), 'hex')
}

/** Names the ceremony and its roster, for the dealings to be bound to. */
export function contextOf(invite: Invite, roster: readonly CommitteeMember[]): Uint8Array {
  return authenticate(
    invite,
    'context',
    roster.map(({ peerId }) => peerIdBytes(peerId)),
  )
}

/**
 * Shows `verifier` that `prover` holds the invite. The order of the two makes a reflected proof wrong,
 * their IDs a relayed one, and the verifier's fresh challenge a repeated one.
 */
export function proofOf(invite: Invite, prover: string, verifier: string, challenge: Uint8Array): Uint8Array {
  return authenticate(invite, 'proof', [peerIdBytes(prover), peerIdBytes(verifier), challenge])
}

/** HMAC-SHA-256 under the secret, of the terms and `parts`, each behind its length in one byte. */
function authenticate(invite: Invite, purpose: string, parts: Uint8Array[]): Uint8Array {
  const { size, protocol, maxValueSize, secret, creator } = invite
  const terms = [`ocior/forming/1/${purpose}`, `${size}`, protocol, `${maxValueSize}`]
  const all = [...terms.map((term) => fromString(term)), peerIdBytes(creator.peerId), ...parts]
  return hmac(sha256, secret, concat(all.flatMap((part) => [Uint8Array.of(part.length), part])))
}

function checksum(prefix: string, body: Uint8Array): Uint8Array {
  return sha256(concat([fromString(prefix), body])).subarray(0, CHECKSUM_SIZE)
}

function checkedBody(prefix: string, base32: string): Uint8Array | undefined {
  try {
    const bytes = fromString(base32, 'base32')
    const body = bytes.subarray(0, -CHECKSUM_SIZE)
    return equalBytes(bytes.subarray(-CHECKSUM_SIZE), checksum(prefix, body)) ? body : undefined
  } catch {
    return undefined
  }
}

function decodeBody(bytes: Uint8Array): Invite | undefined {
  try {
    const body = InviteBody.decode(bytes, { limits: { addresses: MAX_ADDRESSES } })
    const { size, secret } = body
    if (size < 1 || size > MAX_MEMBERS || secret.length !== SECRET_SIZE || body.creator.length > 64) return
    const multiaddrs = body.addresses.map((address) => addressSchema.parse(multiaddr(address).toString()))
    const { protocol, maxValueSize, members } = parseRoster({
      protocol: body.protocol,
      maxValueSize: body.maxValueSize,
      members: [{ peerId: toText(body.creator, 'base58btc'), multiaddrs }],
    })
    return { size, protocol, maxValueSize, secret, creator: members[0] }
  } catch {
    return undefined
  }
}
