/** The committees that a member knows of, from the one that it was started with to the present one, and its shares in them. */
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Committee } from '../committee/committee.ts'
import { type Chain, chainOf, seatingOf, seatingsOf } from '../committee/handover.ts'
import type { KeyShare } from '../committee/key-share.ts'
import { type CommitteeMember, namedAs } from '../committee/members.ts'
import type { Terms } from './agenda.ts'
import type { NewKeys, Ports } from './ports.ts'

const CHAIN_KEY = 'chain'
const committeeKey = (epoch: number): string => `committee/${epoch}`
const shareKey = (epoch: number): string => `own/share/${epoch}`

export class Lineage {
  /** Undefined while the member has only the file of a committee that is not the first. */
  chain: Chain | undefined
  committee: Committee
  terms: Terms
  /** The members of the last committee that this member has seen, less the present ones. */
  leavers: readonly CommitteeMember[]

  constructor(
    /** The committee that the member was started with. */
    readonly anchor: Committee,
    private readonly ports: Pick<Ports, 'self' | 'records' | 'keptShare'>,
  ) {
    this.chain = ports.records.load<Chain>(CHAIN_KEY) ?? (anchor.epoch ? undefined : chainOf(anchor))
    this.committee = this.committeeOf(this.chain?.handovers.length ?? 0) ?? anchor
    this.terms = termsOf(this.committee)
    this.leavers = this.leaversOf((this.epoch > 0 && this.committeeOf(this.epoch - 1)) || anchor)
  }

  get epoch(): number {
    return this.committee.epoch ?? 0
  }

  /** The committee before the present one. */
  get previous(): Terms | undefined {
    const { chain, epoch } = this
    if (chain === undefined || epoch === 0) return undefined
    const { members } = seatingsOf(chain)[epoch - 1]
    return { members, t: committeeGroup(chain.protocol, members.length).t }
  }

  /** This member's share of the present committee, if the store has it. */
  get storedShare(): KeyShare | undefined {
    return this.ports.records.load<KeyShare>(shareKey(this.epoch))
  }

  get share(): KeyShare | undefined {
    return this.storedShare ?? this.ports.keptShare(this.committee.fingerprint)
  }

  /** The last epoch in which the peer had a seat, or −1. */
  lastEpochOf(peer: string): number {
    if (this.terms.members.includes(peer)) return this.epoch
    return this.chain ? seatingsOf(this.chain).findLastIndex(({ members }) => members.includes(peer)) : -1
  }

  addressesOf(peer: string): readonly string[] {
    // A member has only the committees of the epochs that it has seen.
    for (let epoch = this.lastEpochOf(peer); epoch >= 0; epoch--) {
      const committee = epoch === this.epoch ? this.committee : this.committeeOf(epoch)
      const member = committee?.members.find(({ peerId }) => peerId === peer)
      if (member !== undefined) return member.multiaddrs
    }
    return []
  }

  /** `chain` holds, and ends in `committee`. `made` is from this member's last ceremony. */
  adopt(chain: Chain, committee: Committee, made: NewKeys | undefined): void {
    const { records } = this.ports
    const own = made?.committee.fingerprint === committee.fingerprint ? made : undefined
    const epoch = chain.handovers.length
    // A peer's copy may have any names and addresses, since the fingerprint leaves them out.
    const before = this.committee
    const members = (own?.committee ?? committee).members.map((member) => ({
      ...(before.members.find(({ peerId }) => peerId === member.peerId) ?? member),
      multiaddrs: merged(this.addressesOf(member.peerId), member.multiaddrs),
    }))
    records.save(CHAIN_KEY, chain)
    records.save(committeeKey(epoch), { ...committee, members })
    if (own !== undefined) records.save(shareKey(epoch), own.keyShare)
    this.chain = chain
    this.committee = { ...committee, members }
    this.terms = termsOf(committee)
    this.leavers = this.leaversOf(before)
  }

  private leaversOf({ members }: Committee): CommitteeMember[] {
    return members.filter(({ peerId }) => !this.terms.members.includes(peerId))
  }

  /** The operator may edit the names and addresses in the file that the member is started with, so those come first. */
  private committeeOf(epoch: number): Committee | undefined {
    const { anchor } = this
    if (epoch === (anchor.epoch ?? 0)) return anchor
    const stored = this.ports.records.load<Committee>(committeeKey(epoch))
    const edited = (entry: CommitteeMember): CommitteeMember => {
      const { peerId, multiaddrs } = entry
      const given = anchor.members.find((member) => member.peerId === peerId)?.multiaddrs ?? []
      return namedAs({ ...entry, multiaddrs: merged(given, multiaddrs) }, anchor.members)
    }
    return stored && { ...stored, members: stored.members.map(edited) }
  }
}

const MOST_ADDRESSES = 16

function merged(first: readonly string[], second: readonly string[]): string[] {
  return [...new Set([...first, ...second])].slice(0, MOST_ADDRESSES)
}

function termsOf(committee: Committee): Terms {
  const { members } = seatingOf(committee)
  return { members, t: committeeGroup(committee.protocol, members.length).t }
}
