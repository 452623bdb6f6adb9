/** The public description of a committee, and its fingerprint. docs/spec/committee-format.md specifies both. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import * as z from 'zod'
import { sha256 } from '#sha256'
import { coinGroups, PROTOCOLS, type Protocol } from '../../protocols/core/group.ts'
import { type CommitteeMember, membersSchema, orderMembers, peerIdBytes } from './members.ts'
import { hex32, invalid, refuseNewerVersion, validate } from './validation.ts'

/** A first committee has version 1, and one that follows another has version 2. */
const VERSION = 2

export const DEFAULT_MAX_VALUE_SIZE = 4 * 2 ** 20
const LARGEST_MAX_VALUE_SIZE = 64 * 2 ** 20

/**
 * Who agrees, and by which rules. It holds no secret, and it is plain data: store and ship it with
 * `JSON.stringify` and `JSON.parse`. Only the members' names and addresses may be edited.
 */
export interface Committee {
  /** The version of this format. */
  readonly version: 1 | 2
  /** SHA-256, in hex, of the fields below except the names and addresses. Members work together only if theirs are equal. */
  readonly fingerprint: string
  /** The protocol that every instance runs. */
  readonly protocol: Protocol
  /** The size in bytes of the largest value that a member may propose. */
  readonly maxValueSize: number
  /** 1 to 255 members, ordered by the bytes of their peer IDs. */
  readonly members: readonly CommitteeMember[]
  /** By p, for each set S_p that tosses coins: its members' verification keys, in order and in hex. */
  readonly coinKeys: Readonly<Record<number, readonly string[]>>
  /** How many changes of members have led to this committee. A first committee has no such field. */
  readonly epoch?: number
  /** With `epoch`: a hash of all the committees before this one, and of the handovers between them. */
  readonly follows?: string
}

/** What must be settled before coin keys can be made. */
type Roster = Pick<Committee, 'protocol' | 'maxValueSize' | 'members' | 'epoch' | 'follows'>

const WRONG_SIZE = `must be a whole number of bytes from 1 to ${LARGEST_MAX_VALUE_SIZE} (64 MiB)`
const maxValueSizeSchema = z.int(WRONG_SIZE).min(1, WRONG_SIZE).max(LARGEST_MAX_VALUE_SIZE, WRONG_SIZE)
const protocolSchema = z.string().trim().pipe(z.enum(PROTOCOLS))

const rosterSchema = z.strictObject({
  protocol: protocolSchema.default('hash'),
  maxValueSize: maxValueSizeSchema.default(DEFAULT_MAX_VALUE_SIZE),
  members: membersSchema.transform(orderMembers),
})

const firstSchema = z.strictObject({
  version: z.literal(1),
  fingerprint: hex32,
  protocol: protocolSchema,
  maxValueSize: maxValueSizeSchema,
  members: membersSchema,
  coinKeys: z.unknown(),
})

const laterSchema = firstSchema.extend({ version: z.literal(VERSION), epoch: z.int().min(1), follows: hex32 })

/** Checks a caller's `{ members, protocol?, maxValueSize? }`, fills in the defaults and orders the members. */
export function parseRoster(init: unknown): Roster {
  return validate('committee', rosterSchema, init)
}

/** The committee of a roster from `parseRoster`, given the verification keys of each of its `coinGroups` by p. */
export function createCommittee(
  roster: Roster,
  verificationKeys: ReadonlyMap<number, readonly Uint8Array[]>,
): Committee {
  const coinKeys = [...verificationKeys].map(([p, keys]) => [p, keys.map((key) => toText(key, 'hex'))])
  return assemble(roster, Object.fromEntries(coinKeys))
}

/** Checks stored data and returns a clean copy, or throws `InvalidCommitteeError`. */
export function parseCommittee(data: unknown): Committee {
  refuseNewerVersion('committee', data, VERSION)
  const later = (data as Partial<Committee> | null)?.version === VERSION
  const stored = later ? validate('committee', laterSchema, data) : validate('committee', firstSchema, data)
  const misplaced = orderMembers(stored.members).findIndex((member, at) => member !== stored.members[at])
  if (misplaced >= 0) {
    throw invalid('committee', `members[${misplaced}] is out of order; restore the order by peer ID bytes`)
  }
  const committee = assemble(stored, stored.coinKeys)
  if (committee.fingerprint !== stored.fingerprint) {
    throw invalid(
      'committee',
      'fingerprint does not match the contents; only names and addresses may be edited, so restore the original or form a new committee',
    )
  }
  return committee
}

function assemble(
  { protocol, maxValueSize, members, epoch, follows }: Roster,
  uncheckedKeys: unknown,
): Committee {
  const lists = coinGroups(protocol, members.length).map(
    ({ p, n }) => [p, z.array(hex32).length(n, `must list ${n} keys, one per member of its set`)] as const,
  )
  const coinKeys = validate('committee', z.strictObject(Object.fromEntries(lists)), uncheckedKeys, 'coinKeys')
  const contents = { protocol, maxValueSize, members, coinKeys, ...(epoch && { epoch, follows }) }
  return { version: epoch ? VERSION : 1, fingerprint: fingerprintOf(contents), ...contents }
}

/** Every string and list follows its length, so two different committees never encode alike. */
function fingerprintOf({
  protocol,
  maxValueSize,
  members,
  coinKeys,
  epoch,
  follows = '',
}: Roster & Pick<Committee, 'coinKeys'>): string {
  const uint32 = (value: number) => Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value)
  const sized = (bytes: Uint8Array) => [uint32(bytes.length), bytes]
  // JavaScript lists integer keys in rising order.
  const sets = Object.entries(coinKeys)
  const digest = sha256(
    ...sized(fromString(`ocior/committee/${epoch ? VERSION : 1}`)),
    ...sized(fromString(protocol)),
    uint32(maxValueSize),
    uint32(members.length),
    ...members.flatMap(({ peerId }) => sized(peerIdBytes(peerId))),
    uint32(sets.length),
    ...sets.flatMap(([p, keys]) => [uint32(Number(p)), ...sized(fromString(keys.join(''), 'hex'))]),
    ...(epoch ? [uint32(epoch), fromString(follows, 'hex')] : []),
  )
  return toText(digest, 'hex')
}
