/**
 * Drives the rules of `Seat` for the service. Whatever happens only changes state and asks for an advance.
 * The timers here poll, and end a hold that lasts too long. No decided value depends on one.
 */
import type { PeerId, PrivateKey } from '@libp2p/interface'
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import type { Committee } from '../committee/committee.ts'
import type { Ending } from '../committee/handover.ts'
import type { KeyShare } from '../committee/key-share.ts'
import type { Engine } from '../engine/engine.ts'
import type { Passage } from '../engine/tenant.ts'
import { ChangeError } from '../errors.ts'
import type { History } from '../log/history.ts'
import type { Riders } from '../log/ports.ts'
import type { Sources } from '../log/service-ports.ts'
import type { Memory } from '../memory/memory.ts'
import { loadRestoration, mayFollow } from '../memory/stored.ts'
import type { TreeHead } from '../merkle/merkle.ts'
import { LONGEST_PAUSE_MS } from '../network/dialling.ts'
import type { Network } from '../network/network.ts'
import { Paths } from '../network/paths.ts'
import { afterReads } from '../platform/after-reads.ts'
import type { Ledger } from '../store/ledger.ts'
import { Approvals } from './approvals.ts'
import type { Council } from './council.ts'
import { type Contact, Gossip, type GossipComponents, MEMBERS } from './gossip.ts'
import { Legacy } from './legacy.ts'
import type { Landmark, Records } from './ports.ts'
import { ENTERED_KEY, recordsIn } from './records.ts'
import { Seat } from './seat.ts'
import { servicePorts } from './service-ports.ts'
import type { Vault } from './types.ts'
import { readAdded } from './wish.ts'

const POLL_MS = 1000
/** While proposals are held back: how often to look whether the instances are over, and for how long at most. */
const CLOSING_MS = 20
const LONGEST_HOLD_MS = 120_000
/** A former member may be gone for good. */
const LONGEST_SEARCH_PAUSE_MS = 600_000

export interface MembershipComponents extends GossipComponents {
  peerId: PeerId
  privateKey: PrivateKey
}

interface MembershipInit {
  readonly committee: Committee
  readonly keyShare?: KeyShare
  readonly vault?: Vault
  readonly afresh: boolean
  readonly ledger: Ledger
  readonly history: History
  /** Of the app's instances. */
  readonly letter: string
  copy(head: TreeHead, sources: Sources, signal: AbortSignal): Promise<void>
  /** There may be notes for a slot to carry. */
  wakeLog(): void
  /** The chain or this member's role has changed. The instances of an epoch that is over must stop at once. */
  moved(): void
  fault(peerId: string, protocol: string): void
  failed(error: Error): void
}

/** What takes part in one epoch. */
export interface EpochParts {
  readonly network: Network
  readonly memory: Memory
  readonly engine: Engine
}

export class Membership {
  readonly seat: Seat
  readonly records: Records
  readonly legacy: Legacy
  readonly approvals: Approvals

  private readonly self: string
  private readonly gossip: Gossip
  private parts: EpochParts | undefined
  /** The same, once they have started. */
  private live: EpochParts | undefined
  /** As they were at the last advance. */
  private seen: { chain: unknown; role: string; passage: Passage; aim?: unknown }
  private copying = new AbortController()
  private poller: ReturnType<typeof setInterval> | undefined
  private holding: ReturnType<typeof setInterval> | undefined
  private withdrawRoll: (() => void) | undefined
  private due: 'no' | 'advance' | 'poll' = 'no'
  private stopped = false

  /** Once the ledger is open, and the curve and the signatures are loaded. */
  constructor(
    private readonly components: MembershipComponents,
    private readonly init: MembershipInit,
  ) {
    const { ledger, keyShare, vault } = init
    const self = components.peerId.toString()
    const records = recordsIn(ledger)
    const act = (step: () => void): void => this.act(step)
    const written = (): Promise<void> => ledger.written()
    const blame = (peerId: string): void => void (seat.knows(peerId) && init.fault(peerId, MEMBERS))
    const ports = servicePorts({
      self,
      records,
      keyShare,
      vault,
      blame,
      privateKey: components.privateKey,
      later: (result, then) => void result.then((value) => act(() => then(value)), init.failed),
      copy: (landmark) => this.copy(landmark),
      mayFollow: ({ handovers }) =>
        mayFollow(ledger, handovers.at(records.load<number>(ENTERED_KEY) ?? 0)?.restoration),
    })
    const seat = new Seat(init.committee, ports)
    this.self = self
    this.seat = seat
    this.records = records
    this.seen = { chain: seat.lineage.chain, role: seat.role, passage: 'barred' }
    this.legacy = new Legacy(components, { ...init, self, seat, records, act })
    this.approvals = new Approvals({ seat, act, written, council: () => this.say() })
    this.gossip = new Gossip(components, {
      written,
      blame,
      contacts: () => this.contacts(),
      knows: (peerId) => seat.knows(peerId),
      isAstray: () => this.unlinked.length > seat.lineage.terms.t || this.parts === undefined,
      viewFor: (peerId) => seat.viewFor(peerId),
      hear: (peerId, view) => act(() => seat.hear(peerId, view)),
      due: () => act(() => {}),
    })
  }

  /** In the app's instances. */
  get passage(): Passage {
    const { council, settled } = this.seat
    return council === undefined ? 'closed' : settled ? council.gate : 'barred'
  }

  /** Those from whom the log of earlier epochs can be had. */
  readonly sources: Sources = () => {
    const groups = [this.legacy.predecessors ?? [], this.seat.lineage.terms].flat()
    const peerIds = new Set(groups.flatMap(({ members }) => members))
    peerIds.delete(this.self)
    return { peerIds: [...peerIds], faulty: Math.max(...groups.map(({ t }) => t)), groups }
  }

  async listen(): Promise<void> {
    const { seat } = this
    this.withdrawRoll = new Paths(this.components).admit(() => {
      // A network dials its own members, and nobody needs a connection to a leaver but for a while.
      const dialled = this.parts === undefined ? [] : seat.lineage.terms.members
      const bare = [this.self, ...dialled, ...(seat.lineage.previous?.members ?? [])]
      const others = seat.company.filter(({ peerId }) => !dialled.includes(peerId))
      return [...bare.map((peerId) => ({ peerId, multiaddrs: [] })), ...others.map(readAdded)]
    })
    await this.legacy.start()
    await this.gossip.listen()
  }

  /** Dials from now on. */
  connect(): void {
    if (this.stopped) return
    this.gossip.connect()
    this.poller = setInterval(() => this.poll(), POLL_MS)
    this.act(() => {})
  }

  async stop(reason: Error): Promise<void> {
    this.stopped = true
    clearInterval(this.poller)
    clearInterval(this.holding)
    this.copying.abort()
    this.approvals.stop(reason)
    this.withdrawRoll?.()
    await Promise.all([this.gossip.stop(), this.legacy.stop()])
  }

  /** The member has the log up to the present epoch, and is about to load its parts. Gives what its cuts carry. */
  sit(parts: EpochParts): Riders {
    const { history, ledger, letter } = this.init
    const council = this.seat.sit({
      agenda: () => history.seats,
      ending: () => endingOf(history, loadRestoration(ledger)),
      rootAt: (length) => toText(history.tree.root(length), 'hex'),
      isWhole: () => this.seat.settled && parts.memory.intact,
      unsettled: () => parts.engine.gate.unsettled(letter),
    })
    this.parts = parts
    return {
      pending: (slot) => council.pool.rider(slot),
      check: (rider, then) => council.pool.checkRider(rider, then),
      isOver: () => council.agenda.ended !== undefined,
      apply: (seats, rider, length) => {
        // Once when the slot is applied, and once when that is on disk.
        queueMicrotask(() => ledger.afterWrite(() => this.act(() => {})))
        this.act(() => {})
        return council.apply(seats, rider, length)
      },
    }
  }

  /** While this is true, the leavers are not told that they may go. */
  setWanting(wanting: boolean): void {
    this.act(() => {
      this.seat.wanting = wanting
    })
  }

  /** The parts have started. */
  started({ engine }: EpochParts): void {
    this.live = this.parts
    this.act(() => this.legacy.inherit(engine))
  }

  /** The members to which this one has no link. */
  private get unlinked(): string[] {
    const linked = this.parts?.network.status().filter(({ state }) => state === 'connected') ?? []
    return this.seat.lineage.terms.members.filter(
      (member) => member !== this.self && !linked.some(({ peerId }) => peerId === member),
    )
  }

  private say(): Council | undefined {
    const { role, lineage, council } = this.seat
    if (role === 'seated' && lineage.share !== undefined) return this.live && council
    const why =
      role === 'seated' ? 'has no key share of the present committee' : 'has no seat in the present committee'
    throw new ChangeError(`This peer ${why}, so it has no say in a change.`)
  }

  private contacts(): Contact[] {
    const { seat, parts } = this
    if (seat.role === 'removed') return []
    const { members } = seat.lineage.terms
    const isConnected = (peerId: string): boolean => parts?.network.isConnected(peerId) ?? true
    const unlinked = this.due === 'poll' ? this.unlinked : []
    const company = seat.company
      .filter(({ peerId }) => !members.includes(peerId) || isConnected(peerId))
      .map((member) => ({
        ...(members.includes(member.peerId) ? member : readAdded(member)),
        polled: unlinked.includes(member.peerId),
        longestPauseMs: LONGEST_PAUSE_MS,
      }))
    const sought = seat.sought.map((peerId) => ({
      peerId,
      multiaddrs: seat.lineage.addressesOf(peerId),
      polled: true,
      longestPauseMs: LONGEST_SEARCH_PAUSE_MS,
    }))
    return [...company, ...sought]
  }

  private async copy({ length, root }: Landmark): Promise<void> {
    this.copying.abort()
    this.copying = new AbortController()
    // A member follows the log anyway, and a former one has stopped its own.
    const isOut = this.seat.role === 'leaving' || this.seat.role === 'removed'
    if (isOut || this.parts !== undefined || length <= this.init.history.written.length) return
    const head = { length, root: fromString(root, 'hex') }
    // It fails only when the attempt or the member has ended.
    await this.init.copy(head, this.sources, this.copying.signal).catch(() => {})
  }

  private poll(): void {
    this.act(() => {})
    this.due = 'poll'
    if (this.holding !== undefined) this.live?.engine.gate.stir(this.init.letter)
  }

  /** Runs a step of the rules, after which an advance is due. A read of the store may fail in any. */
  private act(step: () => void): void {
    if (this.stopped) return
    try {
      step()
      this.follow()
    } catch (error) {
      this.init.failed(error as Error)
    }
    if (this.due !== 'no') return
    this.due = 'advance'
    afterReads(() => {
      this.act(() => this.advance())
      this.due = 'no'
    })
  }

  private advance(): void {
    const { seat, seen, init } = this
    // Until its engine has read the journal, a member does not know where it has voted.
    if (this.live !== this.parts) return
    seat.advance()
    this.follow()
    const { passage } = this
    if (passage !== seen.passage) this.live?.engine.gate.changed()
    seen.passage = passage
    if (seat.council?.aim !== seen.aim) this.hold()
    if (seat.council?.pool.pending().length) init.wakeLog()
    this.gossip.spread(this.due === 'poll')
    this.approvals.review()
  }

  private follow(): void {
    const { seen, seat } = this
    const { chain } = seat.lineage
    if (chain === seen.chain && seat.role === seen.role) return
    if (chain !== seen.chain) {
      this.parts = this.live = undefined
      this.copying.abort()
      this.legacy.moved()
    }
    Object.assign(seen, { chain, role: seat.role, passage: 'barred' })
    this.init.moved()
  }

  private hold(): void {
    const { council } = this.seat
    const until = performance.now() + LONGEST_HOLD_MS
    this.seen.aim = council?.aim
    clearInterval(this.holding)
    this.holding = undefined
    if (council?.aim === undefined) return
    this.holding = setInterval(
      () => this.act(() => performance.now() > until && council.giveUp()),
      CLOSING_MS,
    )
  }
}

function endingOf({ applied, written, tree, heights }: History, restoration: string): Ending | undefined {
  if (written.slots < applied.slots) return undefined
  const { slots, length, digest } = written
  const [root, height] = [toText(tree.root(length), 'hex'), Math.max(0, ...heights)]
  return { slots, length, root, digest: toText(digest, 'hex'), height, ...(restoration && { restoration }) }
}
