/**
 * The rules of the ceremony for one member, with no I/O.
 *
 *     ROSTER        the creator's word on who the n members are
 *     DEALING       "these are my commitments, and your shares"
 *     CONFIRMATION  "I have stored my shares, under these digests of everyone's commitments"
 *     DONE          "all n have confirmed this fingerprint, and I have stored that"
 *     FAILURE       "I give up, because of this peer"
 *
 * A member confirms one list of digests, ever, and succeeds only on that list from all n. So two
 * honest members of one roster never hold different committees. DONE from t + 1 members is as good,
 * since one of them is honest: a member that a faulty one left out can still complete any committee
 * that has enough members to work.
 *
 * What a member says depends on its saved state alone. A new stream or a restart simply says it all again.
 */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import { equalBytes } from '../../protocols/core/bytes.ts'
import { coinGroups, committeeGroup } from '../../protocols/core/group.ts'
import { Keygen, type Part } from '../../protocols/keygen/keygen.ts'
import { createCommittee } from '../committee/committee.ts'
import { createKeyShare } from '../committee/key-share.ts'
import { type CommitteeMember, orderMembers } from '../committee/members.ts'
import { withNames } from '../committee/names.ts'
import type { Failure } from './failure.ts'
import { contextOf, type Invite, parseInvite } from './invite.ts'
import type { Message, Refusal } from './messages.ts'
import type { FormingState } from './state.ts'

export class Ceremony {
  readonly invite: Invite
  readonly self: string
  readonly creator: string
  /** The last `state` that the driver has saved. */
  saved: FormingState | undefined
  /** The roster, or until there is one, those who are with the creator now. */
  members: readonly string[] = []

  private readonly addresses = new Map<string, readonly string[]>()
  private readonly names = new Map<string, string>()
  /** Counts the changes to the members and their addresses, which the creator passes on. */
  private revision = 0
  private dealing: { context: Uint8Array; keygen: Keygen } | undefined
  private readonly confirmations = new Map<string, readonly string[]>()
  /** The fingerprint that each has formed. */
  private readonly done = new Map<string, string>()
  private readonly gaveUp = new Set<string>()

  /** Needs `loadRistretto()`. */
  constructor(
    public state: FormingState,
    readonly multiaddrs: readonly string[],
    readonly name?: string,
  ) {
    this.invite = parseInvite(state.invite)
    this.self = state.peerId
    this.creator = this.invite.creator.peerId
    for (const member of [...(state.roster ?? []), this.invite.creator]) this.locate(member)
    this.locate({ peerId: this.self, multiaddrs, name })
    if (state.roster !== undefined) this.fix(state.roster)
    else if (this.self === this.creator) this.arrive({ peerId: this.self, multiaddrs })
  }

  /** Those that this member must talk to. */
  get peers(): string[] {
    return (this.state.roster === undefined ? [this.creator] : this.members).filter((id) => id !== this.self)
  }

  /** Those whose word this member lacks for its next step. */
  get awaited(): string[] {
    const { roster, confirmed, formed, failed } = this.state
    if (roster === undefined) return this.peers
    return this.peers.filter((peer) => {
      if (formed || failed) return !this.isDone(peer) && !this.gaveUp.has(peer)
      return confirmed ? !this.hasConfirmed(peer) : !this.dealing?.keygen.digest(this.members.indexOf(peer))
    })
  }

  /** Puts names before the peer IDs in a message. Those stay, since anyone can give itself any name. */
  describe(message: string): string {
    const both = [...this.names].map(([peer, name]) => [peer, `${name} (${peer})`])
    return withNames(message, Object.fromEntries(both))
  }

  addressesOf(peer: string): readonly string[] {
    return this.addresses.get(peer) ?? []
  }

  /** The name that the peer gave itself, if any. */
  nameOf(peer: string): { name?: string } {
    const name = this.names.get(peer)
    return name === undefined ? {} : { name }
  }

  /** A peer has proved that it holds the invite. Says why, if it is not to be talked to. */
  arrive(member: CommitteeMember): Refusal | undefined {
    const { peerId } = member
    const gathering = this.state.roster === undefined
    if (!gathering && !this.members.includes(peerId)) return 'notListed'
    if (gathering && this.self !== this.creator && peerId !== this.creator) return 'notYet'
    if (gathering && peerId !== this.self && this.state.allowed?.includes(peerId) === false)
      return 'notAllowed'
    this.locate(member)
    if (!gathering || this.self !== this.creator || this.members.includes(peerId)) return
    this.members = [...this.members, peerId]
    this.revision++
    if (this.members.length === this.invite.size) this.fix(this.withAddresses())
  }

  /** Until the roster is fixed a seat is held only by being there, so one who gives up blocks nobody. */
  leave(peer: string): void {
    if (this.state.roster !== undefined) return
    this.members = this.self === this.creator ? this.members.filter((member) => member !== peer) : []
    if (peer !== this.creator) for (const known of [this.addresses, this.names]) known.delete(peer)
    this.revision++
  }

  /** From a peer that `arrive` has let in. Undefined stands for a malformed message. */
  receive(from: string, message: Message | undefined): void {
    if (!this.peers.includes(from)) return
    if (message === undefined) this.fail('badMessage', from)
    else if ('roster' in message && from === this.creator) this.receiveRoster(message.roster.members)
    else if ('dealing' in message) this.receiveDealing(from, message.dealing.context, message.dealing.parts)
    else if ('confirmation' in message && message.confirmation.digests.length === this.invite.size) {
      const digests = message.confirmation.digests.map((digest) => toText(digest, 'hex'))
      if (!this.confirmations.has(from)) this.confirmations.set(from, digests)
    } else if ('done' in message) this.done.set(from, toText(message.done, 'hex'))
    else if ('failure' in message) this.receiveFailure(from, message.failure)
    else this.fail('badMessage', from)
    this.advance()
  }

  /** A member of this roster says that its own roster lacks this member. */
  disowned(by: string): void {
    this.fail('twoRosters', this.creator, by)
  }

  /** All that there is to say to `peer`, in order. A stream sends each key once. */
  *script(peer: string): Generator<[key: string, compose: () => Message]> {
    const { saved, dealing } = this
    if (saved === undefined) return
    const { roster, confirmed, formed, failed } = saved
    if (this.self === this.creator && (roster !== undefined || this.state.roster === undefined)) {
      const arrived = () => this.members.map((peerId) => ({ peerId, multiaddrs: [], ...this.nameOf(peerId) }))
      const members = () => (roster === undefined ? arrived() : this.withAddresses())
      yield [`roster ${this.revision} ${roster !== undefined}`, () => ({ roster: { members: members() } })]
    }
    if (roster !== undefined && dealing !== undefined) {
      const { context, keygen } = dealing
      yield ['dealing', () => ({ dealing: { context, parts: keygen.partsFor(this.members.indexOf(peer)) } })]
    }
    if (confirmed !== undefined) {
      const digests = () => confirmed.digests.map((digest) => fromString(digest, 'hex'))
      yield ['confirmation', () => ({ confirmation: { digests: digests() } })]
      if (formed) yield ['done', () => ({ done: fromString(confirmed.committee.fingerprint, 'hex') })]
    }
    if (failed && !formed) yield ['failure', () => ({ failure: failed.failure })]
  }

  private receiveRoster(listed: readonly CommitteeMember[]): void {
    const { size } = this.invite
    const ids = orderMembers(listed).map(({ peerId }) => peerId)
    const fixed = this.state.roster !== undefined
    if (ids.length > size || !ids.includes(this.self) || !ids.includes(this.creator)) {
      this.fail('badMessage', this.creator)
    } else if (ids.length < size) {
      if (fixed) return
      for (const peer of this.members) if (peer !== this.self) this.names.delete(peer)
      for (const { peerId, name } of listed) if (name && peerId !== this.self) this.names.set(peerId, name)
      this.members = listed.map(({ peerId }) => peerId)
    } else if (fixed && ids.join() !== this.members.join()) this.fail('twoRosters', this.creator)
    else {
      for (const member of listed) if (member.peerId !== this.self) this.locate(member)
      if (!fixed) this.fix(listed)
    }
  }

  private receiveDealing(from: string, context: Uint8Array, parts: readonly Part[]): void {
    if (this.dealing === undefined) this.fail('badMessage', from)
    else if (!equalBytes(context, this.dealing.context)) this.fail('twoRosters', this.creator, from)
    else {
      const problem = this.dealing.keygen.receive(this.members.indexOf(from), parts)
      if (problem !== undefined) this.fail(problem, from)
    }
  }

  private receiveFailure(from: string, failure: Failure): void {
    this.gaveUp.add(from)
    if ([failure.culprit, ...failure.witnesses].every((peer) => this.members.includes(peer))) {
      if (!this.state.failed && !this.state.formed) this.update({ failed: { failure, reporter: from } })
    } else if (failure.kind === 'twoRosters') this.disowned(from)
    else this.fail('badMessage', from)
  }

  private fix(members: readonly CommitteeMember[]): void {
    const { protocol, size } = this.invite
    const roster = orderMembers(members)
    const context = contextOf(this.invite, roster)
    this.members = roster.map(({ peerId }) => peerId)
    const self = this.members.indexOf(this.self)
    const seed = fromString(this.state.seed, 'hex')
    this.dealing = {
      context,
      keygen: new Keygen({ context, groups: coinGroups(protocol, size), self, seed }),
    }
    this.update({ roster })
    this.advance()
  }

  private advance(): void {
    if (!this.state.confirmed && !this.state.failed && this.dealing && this.awaited.length === 0) {
      this.confirm(this.dealing.keygen)
    }
    const { confirmed, formed } = this.state
    if (confirmed === undefined || formed) return
    for (const [peer, digests] of this.confirmations) {
      const dealer = this.members[digests.findIndex((digest, at) => digest !== confirmed.digests[at])]
      if (dealer !== undefined) this.fail('twoDealings', dealer, peer)
    }
    const { peers } = this
    const { t } = committeeGroup(this.invite.protocol, this.invite.size)
    if (
      peers.every((peer) => this.hasConfirmed(peer)) ||
      peers.filter((peer) => this.isDone(peer)).length > t
    ) {
      this.update({ formed: true })
    }
  }

  private confirm(keygen: Keygen): void {
    const keys = keygen.combine()
    if (typeof keys === 'number') {
      this.fail('zeroKey', this.members[keys])
      return
    }
    const { protocol, maxValueSize } = this.invite
    const members = this.withAddresses()
    const committee = createCommittee({ protocol, maxValueSize, members }, keys.verificationKeys)
    const digests = members.map((_, dealer) => toText(keygen.digest(dealer) as Uint8Array, 'hex'))
    this.update({
      confirmed: { committee, keyShare: createKeyShare(committee, this.self, keys.secrets), digests },
    })
  }

  private hasConfirmed(peer: string): boolean {
    const digests = this.confirmations.get(peer)
    return (
      this.isDone(peer) || (digests !== undefined && digests.join() === this.state.confirmed?.digests.join())
    )
  }

  private isDone(peer: string): boolean {
    return this.done.has(peer) && this.done.get(peer) === this.state.confirmed?.committee.fingerprint
  }

  /** The first failure stands. `other` is the peer whose view conflicts with this member's. */
  private fail(kind: Failure['kind'], culprit: string, other = culprit): void {
    if (this.state.failed || this.state.formed) return
    const { self } = this
    // This member knows that it told everyone the same.
    const failure: Failure =
      culprit === self
        ? { kind: 'badMessage', culprit: other, witnesses: [self] }
        : { kind, culprit, witnesses: other === culprit ? [self] : [self, other] }
    this.update({ failed: { failure } })
  }

  private update(change: Partial<FormingState>): void {
    this.state = { ...this.state, ...change }
  }

  private locate({ peerId, multiaddrs, name }: CommitteeMember): void {
    if (name !== undefined && name !== this.names.get(peerId)) {
      this.names.set(peerId, name)
      this.revision++
    }
    if (multiaddrs.join() !== this.addressesOf(peerId).join()) this.revision++
    this.addresses.set(peerId, multiaddrs)
  }

  private withAddresses(): CommitteeMember[] {
    return this.members.map((peerId) => ({
      peerId,
      multiaddrs: this.addressesOf(peerId),
      ...this.nameOf(peerId),
    }))
  }
}
