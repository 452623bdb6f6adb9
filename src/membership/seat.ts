/**
 * One peer's way through the epochs, as a deterministic state machine: newcomer, member, leaver. It joins
 * the rules of the files beside this one. `hear` only files a view, and `advance` does all that has become due.
 */
import type { Committee } from '../committee/committee.ts'
import { type Chain, hashOf, seatingsOf } from '../committee/handover.ts'
import { type CommitteeMember, orderMembers } from '../committee/members.ts'
import { CEREMONY_KEY, Ceremony, type CeremonyRecord } from './ceremony.ts'
import { Council, type Outcome } from './council.ts'
import { Lineage } from './lineage.ts'
import type { Ports, Sitting } from './ports.ts'
import { Signatures } from './signatures.ts'
import type { CeremonyView, Claim, View } from './views.ts'

const INHERITED_KEY = 'inherited'
const TOLD_KEY = 'own/told'
const SERVED_KEY = 'own/served'

/** How many former members are sought at a time, the latest first, to tell them that they are out. */
const SOUGHT = 16

/** `seated`: it is in the present committee. `leaving`: it was in the last, and serves the present one. */
export type Role = 'newcomer' | 'seated' | 'leaving' | 'removed'

export class Seat {
  readonly lineage: Lineage
  /** While this member takes part in the present epoch. */
  council: Council | undefined
  ceremony: Ceremony | undefined
  /** The attempt that is due or runs, by this member's log or by the word of t + 1 members. */
  claim: Claim = { attempt: 0 }
  /** The latest epoch for which this member has all the decisions that came before. */
  inherited: number

  /** Whether it may still need an app's snapshot from the leavers. The driver sets this. */
  wanting = false

  /** Each peer's latest. */
  private readonly views = new Map<string, View>()
  private signatures: Signatures | undefined
  /** The peers whose chain is being checked, or has been false in this epoch. */
  private readonly checked = new Set<string>()
  /** While this peer has no chain: the hash of the one that each member has shown. */
  private readonly shown = new Map<string, string>()
  /** Former members that know it, each with the last epoch of its seat, since one may come back and leave again. */
  private readonly told: Map<string, number>
  /** The latest epoch whose members have had all they need of this leaver. */
  private served: number

  constructor(
    anchor: Committee,
    private readonly ports: Ports,
  ) {
    const { records } = ports
    this.lineage = new Lineage(anchor, ports)
    this.inherited = records.load<number>(INHERITED_KEY) ?? 0
    this.told = new Map(records.load<[string, number][]>(TOLD_KEY))
    this.served = records.load<number>(SERVED_KEY) ?? 0
    const record = records.load<CeremonyRecord>(CEREMONY_KEY)
    if (record?.epoch === this.lineage.epoch) this.resume(record)
  }

  get role(): Role {
    const { lineage } = this
    const last = lineage.lastEpochOf(this.ports.self)
    if (last === lineage.epoch) return 'seated'
    if (last < (lineage.anchor.epoch ?? 0)) return 'newcomer'
    // The members of a later epoch have closed it, so they had all that they need.
    return this.served > last || last < lineage.epoch - 1 ? 'removed' : 'leaving'
  }

  /** Whether this member has the log and the decisions of the epochs before the present one. */
  get settled(): boolean {
    return this.council !== undefined && this.inherited === this.lineage.epoch
  }

  /** The present members that a leaver still serves. */
  get unsettled(): string[] {
    return this.lineage.terms.members.filter((peer) => !this.viewOf(peer)?.settled)
  }

  /** The members, and the newcomers of the running attempt. */
  get company(): CommitteeMember[] {
    const all = [...this.lineage.committee.members, ...(this.claim.running?.added ?? [])]
    return all.filter(({ peerId }) => peerId !== this.ports.self)
  }

  /** Former members that may not know it. */
  get sought(): string[] {
    const { chain, epoch, terms } = this.lineage
    if (chain === undefined || epoch === 0 || this.role !== 'seated') return []
    const seen = new Set(terms.members)
    const sought: string[] = []
    const seatings = seatingsOf(chain)
    for (let last = epoch - 1; last >= 0 && sought.length < SOUGHT; last--) {
      for (const peer of seatings[last].members) {
        if (!seen.has(peer) && this.told.get(peer) !== last) sought.push(peer)
        seen.add(peer)
      }
    }
    return sought.slice(0, SOUGHT)
  }

  /** Whether the peer has or had a seat, or a part in this attempt or the last. */
  knows(peer: string): boolean {
    const rosters = [this.claim.running?.roster, this.council?.agenda.stopped?.roster]
    return this.lineage.lastEpochOf(peer) >= 0 || rosters.some((roster) => roster?.includes(peer))
  }

  /** This member has the log up to the present epoch, and takes part from now on. */
  sit(sitting: Sitting): Council {
    const { chain, committee, terms } = this.lineage
    const self = terms.members.indexOf(this.ports.self)
    const { fingerprint } = committee
    this.council = new Council({ ...terms, fingerprint, self, chain: chain as Chain }, this.ports, sitting)
    for (const peer of terms.members) this.takeNotes(peer)
    return this.council
  }

  /** The decisions have been saved. */
  inherit(): void {
    this.inherited = this.lineage.epoch
    this.ports.records.save(INHERITED_KEY, this.inherited)
  }

  /** Of a peer that it does not know, a member takes the chain alone. */
  hear(from: string, { chain, ...view }: View): void {
    if (chain !== undefined) this.check(from, chain.chain, chain.committee)
    if (!this.knows(from)) return
    this.views.set(from, view)
    this.takeNotes(from)
  }

  viewFor(peer: string): View {
    const { council, lineage } = this
    const { epoch, chain, committee, terms } = lineage
    if (chain === undefined) return { epoch, chainless: true }
    if (!this.knows(peer)) return { epoch }
    const theirs = this.views.get(peer)
    const lacks =
      theirs !== undefined && (theirs.epoch < epoch || (theirs.epoch === epoch && theirs.chainless))
    const notes = (terms.members.includes(peer) && council?.pool.relayed()) || []
    const claim = council?.claim
    const ceremony = this.ceremony?.viewFor(peer, this.partOf(peer, this.ceremony.record.attempt))
    return {
      epoch,
      ...(lacks && { chain: { chain, committee } }),
      ...(notes.length > 0 && { notes }),
      ...(claim && (claim.attempt > 0 || claim.running) && { claim }),
      ...(ceremony && { ceremony }),
      ...(council?.handover && { handover: council.handover }),
      ...(epoch > 0 && this.settled && !this.wanting && { settled: true }),
    }
  }

  advance(): void {
    if (this.lineage.chain === undefined) return
    this.followAttempts()
    const { ceremony } = this
    ceremony?.advance((peer) => this.partOf(peer, ceremony.record.attempt))
    this.council?.advance((attempt, roster) => this.outcomeOf(attempt, roster))
    this.takeOver()
    this.takeLeave()
  }

  /** The new members that have yet to deal, or if all have, to confirm. */
  awaited(): string[] {
    const { attempt, running } = this.claim
    const roster = running?.roster ?? []
    const absent = roster.filter((peer) => this.partOf(peer, attempt) === undefined)
    return absent.length > 0 ? absent : roster.filter((peer) => !this.partOf(peer, attempt)?.confirmation)
  }

  private viewOf(peer: string): View | undefined {
    const view = this.views.get(peer)
    return view?.epoch === this.lineage.epoch ? view : undefined
  }

  private partOf(peer: string, attempt: number): CeremonyView | undefined {
    const part =
      peer === this.ports.self ? this.ceremony?.viewFor(peer, undefined) : this.viewOf(peer)?.ceremony
    return part?.attempt === attempt ? part : undefined
  }

  private takeNotes(peer: string): void {
    const notes = this.viewOf(peer)?.notes
    if (notes !== undefined && this.lineage.terms.members.includes(peer)) this.council?.pool.hear(peer, notes)
  }

  private followAttempts(): void {
    const { members, t } = this.lineage.terms
    const rank = ({ attempt, running }: Claim): number => 2 * attempt + (running ? 1 : 0)
    const isNews = (claim: Claim | undefined): claim is Claim =>
      claim !== undefined && rank(claim) > rank(this.claim)
    const own = this.council?.claim
    if (isNews(own)) this.claim = own
    const claims = members.map((peer) => this.viewOf(peer)?.claim).filter(isNews)
    const texts = claims.length > t ? claims.map((claim) => JSON.stringify(claim)) : []
    for (const [at, text] of texts.entries()) {
      if (isNews(claims[at]) && texts.filter((other) => other === text).length > t) this.claim = claims[at]
    }
    const { attempt, running } = this.claim
    if (!running?.roster.includes(this.ports.self) || attempt <= (this.ceremony?.record.attempt ?? -1)) return
    // The attempt before it has stopped for good, so its share is of no use.
    const { lineage, ports } = this
    const listed = (peerId: string): CommitteeMember =>
      running.added.find((added) => added.peerId === peerId) ?? {
        peerId,
        multiaddrs: lineage.addressesOf(peerId),
      }
    const roster = orderMembers(running.roster.map(listed))
    const landmark = { length: running.length, root: running.root }
    const record = { epoch: lineage.epoch, attempt, roster, landmark, seed: ports.seed() }
    ports.records.save(CEREMONY_KEY, record)
    this.resume(record)
  }

  private resume(record: CeremonyRecord): void {
    const { chain, committee } = this.lineage
    const maker = this.ports.keyMaker({ ...record, chain: chain as Chain, committee })
    this.ceremony = new Ceremony(record, maker, this.ports)
  }

  private outcomeOf(attempt: number, roster: readonly string[]): Outcome {
    const parts = roster.map((peer) => this.partOf(peer, attempt))
    const confirmed = new Set(parts.map((part) => part?.confirmation?.fingerprint))
    const witness = parts.findIndex((part) => part?.failure !== undefined)
    const failure = parts[witness]?.failure
    // It goes into this member's note, which made-up culprits could make too long for the log.
    const culprits = roster.filter((peer) => failure?.culprits.includes(peer))
    return {
      fingerprint: confirmed.size === 1 ? [...confirmed][0] : undefined,
      failure: failure && { kind: failure.kind, culprits, witness: roster[witness] },
    }
  }

  /** Only the new members have the committee that the signatures name. The others hear of it from them. */
  private takeOver(): void {
    const { chain, terms } = this.lineage
    const made = this.ceremony?.record.made
    if (chain === undefined || made === undefined) return
    this.signatures ??= new Signatures(chain, terms, this.ports)
    for (const peer of terms.members) {
      this.signatures.hear(
        peer,
        peer === this.ports.self ? this.council?.handover : this.viewOf(peer)?.handover,
      )
    }
    const { handover } = this.signatures
    if (handover?.fingerprint !== made.committee.fingerprint) return
    this.adopt({ ...chain, handovers: [...chain.handovers, handover] }, made.committee)
  }

  private takeLeave(): void {
    const { lineage, ports, told } = this
    if (this.role === 'leaving' && this.unsettled.length <= lineage.terms.t) {
      this.served = lineage.epoch
      ports.records.save(SERVED_KEY, this.served)
    }
    // One that knows only the committee after its own still serves that, and all of those may have gone.
    const enough = (peer: string): number => Math.min(lineage.lastEpochOf(peer) + 2, lineage.epoch)
    const knowing = this.sought.filter((peer) => (this.views.get(peer)?.epoch ?? 0) >= enough(peer))
    for (const peer of knowing) told.set(peer, lineage.lastEpochOf(peer))
    if (knowing.length > 0) ports.records.save(TOLD_KEY, [...told])
  }

  private check(from: string, chain: Chain, committee: Committee): void {
    const { lineage, ports } = this
    const isNews = (): boolean => chain.handovers.length > (lineage.chain?.handovers.length ?? -1)
    if (!isNews() || this.checked.has(from)) return
    if (this.knows(from)) this.checked.add(from)
    ports.checkChain(chain, [lineage.committee, committee], (holds) => {
      if (!holds || chain.handovers.length !== committee.epoch) return ports.blame(from)
      this.checked.delete(from)
      if (isNews() && this.isVouched(from, chain)) this.adopt(chain, committee)
    })
  }

  /**
   * A committee's file fixes the chain before it, but for where the log stood when it took over. Unless
   * that committee has signed a further handover, t + 1 of its members must show the same.
   */
  private isVouched(from: string, chain: Chain): boolean {
    const { epoch, terms } = this.lineage
    if (chain.handovers.length > epoch) return true
    const hash = hashOf(chain)
    if (terms.members.includes(from)) this.shown.set(from, hash)
    return [...this.shown.values()].filter((other) => other === hash).length > terms.t
  }

  private adopt(chain: Chain, committee: Committee): void {
    const { lineage, ports } = this
    lineage.adopt(chain, committee, this.ceremony?.record.made)
    ports.records.save(CEREMONY_KEY, undefined)
    this.council = this.ceremony = this.signatures = undefined
    this.claim = { attempt: 0 }
    this.checked.clear()
  }
}
