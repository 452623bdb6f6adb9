/** One member's secrets for the coins of one committee. No message here quotes any part of a secret. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import * as z from 'zod'
import type { CoinKey } from '../../protocols/coin/key.ts'
import { isPoint, loadRistretto } from '../../protocols/coin/ristretto.ts'
import { secretFits, ThresholdKey } from '../../protocols/coin/threshold-key.ts'
import { coinGroups, contains, type Group } from '../../protocols/core/group.ts'
import type { Committee } from './committee.ts'
import { peerIdSchema } from './members.ts'
import { hex32, invalid, refuseNewerVersion, validate } from './validation.ts'

const VERSION = 1

/**
 * One member's part of the committee's coin keys. Keep it as secret as the member's private key: the
 * shares of t + 1 members foretell their coins. It is plain data, for `JSON.stringify` and `JSON.parse`.
 */
export interface KeyShare {
  /** The version of this format. */
  readonly version: 1
  /** The fingerprint of the committee that it belongs to. */
  readonly committee: string
  /** The member that it belongs to. */
  readonly peerId: string
  /** By p, for each set S_p that tosses coins and has this member in it: the member's secret, in hex. */
  readonly secrets: Readonly<Record<number, string>>
}

const keyShareSchema = z.strictObject({
  version: z.literal(VERSION),
  committee: hex32,
  peerId: peerIdSchema,
  secrets: z.unknown(),
})

/** The key share of a member, given its secrets by p. */
export function createKeyShare(
  committee: Committee,
  peerId: string,
  secrets: ReadonlyMap<number, Uint8Array>,
): KeyShare {
  return {
    version: VERSION,
    committee: committee.fingerprint,
    peerId,
    secrets: Object.fromEntries([...secrets].map(([p, secret]) => [p, toText(secret, 'hex')])),
  }
}

/** Checks stored data against its committee and returns a clean copy, or throws `InvalidCommitteeError`. */
export function parseKeyShare(data: unknown, committee: Committee): KeyShare {
  refuseNewerVersion('key share', data, VERSION)
  const stored = validate('key share', keyShareSchema, data)
  if (stored.committee !== committee.fingerprint) {
    throw invalid(
      'key share',
      `it belongs to another committee; use the key share whose committee field is ${committee.fingerprint}`,
    )
  }
  const fields = seats(committee, stored.peerId).map(({ group }) => [group.p, hex32] as const)
  const secrets = validate('key share', z.strictObject(Object.fromEntries(fields)), stored.secrets, 'secrets')
  return { ...stored, secrets }
}

/** The member's coin keys by p. Takes parsed data, and adds the checks that need the curve. */
export async function loadCoinKeys(committee: Committee, keyShare: KeyShare): Promise<Map<number, CoinKey>> {
  await loadRistretto()
  const keys = new Map<number, CoinKey>()
  for (const { group, place } of seats(committee, keyShare.peerId)) {
    const verificationKeys = committee.coinKeys[group.p].map((key) => fromString(key, 'hex'))
    const broken = verificationKeys.findIndex((key) => !isPoint(key))
    if (broken >= 0) {
      throw invalid(
        'committee',
        `coinKeys.${group.p}[${broken}] is not a verification key; form a new committee`,
      )
    }
    const secret = fromString(keyShare.secrets[group.p], 'hex')
    if (!secretFits(secret, verificationKeys[place])) {
      throw invalid(
        'key share',
        `secrets.${group.p} does not fit the verification key of ${keyShare.peerId}; restore the key share from a backup`,
      )
    }
    keys.set(group.p, new ThresholdKey(group, place, secret, verificationKeys))
  }
  return keys
}

/** The coin-tossing sets that a member is in, with its place in each. */
function seats({ protocol, members }: Committee, peerId: string): { group: Group; place: number }[] {
  const index = members.findIndex((member) => member.peerId === peerId)
  if (index < 0) {
    throw invalid('key share', `${peerId} is not in the committee; use the key share of a member`)
  }
  return coinGroups(protocol, members.length)
    .filter((group) => contains(group, index))
    .map((group) => ({ group, place: index - group.first }))
}
