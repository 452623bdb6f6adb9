/** Forms a committee in one place, with a trusted dealer. */
import type { PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { randomBytes } from '@noble/hashes/utils.js'
import { dealSecrets } from '../../protocols/coin/dealer.ts'
import { loadRistretto } from '../../protocols/coin/ristretto.ts'
import { coinGroups, contains, type Protocol } from '../../protocols/core/group.ts'
import { type Committee, createCommittee, parseRoster } from './committee.ts'
import { createKeyShare, type KeyShare } from './key-share.ts'

/** What `dealCommittee` takes. */
export interface DealCommitteeInit {
  /** 1 to 255 distinct members, in any order. */
  members: readonly {
    /** The identity that the member's libp2p node runs under. */
    peerId: PeerId | string
    /** Where the others can dial it, with or without a closing `/p2p/<peerId>`. */
    multiaddrs?: readonly (Multiaddr | string)[]
    /** What people call it, in up to 40 characters. */
    name?: string
  }[]
  /**
   * The protocol that every instance runs. `hash` and `recursive` tolerate t < n/3 faulty members,
   * `relaxed` t < n/5.
   *
   * @default 'hash'
   */
  protocol?: Protocol
  /**
   * The size in bytes of the largest value that a member may propose, at most 64 MiB.
   *
   * @default 4 MiB
   */
  maxValueSize?: number
}

/**
 * Makes a committee with fresh coin keys, and each member's key share by peer ID string.
 *
 * Give every member the committee and its own share, then destroy the other copies of the shares:
 * whoever holds t + 1 of them can foresee the coins, and with control of the network delay decisions.
 *
 * @throws InvalidCommitteeError naming the field of `init` that is wrong
 */
export async function dealCommittee(
  init: DealCommitteeInit,
): Promise<{ committee: Committee; keyShares: Map<string, KeyShare> }> {
  const roster = parseRoster(init)
  await loadRistretto()
  const dealings = coinGroups(roster.protocol, roster.members.length).map((group) => ({
    group,
    ...dealSecrets(group, randomBytes),
  }))
  const committee = createCommittee(
    roster,
    new Map(dealings.map(({ group, verificationKeys }) => [group.p, verificationKeys])),
  )
  const keyShares = new Map<string, KeyShare>()
  for (const [index, { peerId }] of committee.members.entries()) {
    const own = dealings
      .filter(({ group }) => contains(group, index))
      .map(({ group, secrets }) => [group.p, secrets[index - group.first]] as const)
    keyShares.set(peerId, createKeyShare(committee, peerId, new Map(own)))
  }
  return { committee, keyShares }
}
