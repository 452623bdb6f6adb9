/** Takes a member from one epoch's session to the next, as its seat says. */
import type { Fault } from '../../protocols/core/router.ts'
import { loadCoinKeys } from '../committee/key-share.ts'
import type { Tenant } from '../engine/tenant.ts'
import { NotRunningError, StoreError } from '../errors.ts'
import type { OrderedLog } from '../log/log.ts'
import { Membership, type MembershipComponents } from '../membership/membership.ts'
import { seatProblems } from '../membership/report.ts'
import type { Change, SeatState } from '../membership/types.ts'
import { isBlank, storedCondition } from '../memory/stored.ts'
import type { NetworkComponents } from '../network/network.ts'
import type { Problem } from '../problem.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Transfer } from '../transfer/transfer.ts'
import { APP } from './app-ids.ts'
import { cross, enteredEpoch, markUsed, secureSnapshot } from './crossing.ts'
import type { ServiceMetrics } from './metrics.ts'
import { Session } from './session.ts'
import type { Settings } from './settings.ts'

/** What a call gets from an engine whose epoch is over. It is made again in the next. */
export const HANDED_OVER = new NotRunningError('The committee has handed over.')

/** A handover takes a moment at every member, which is no problem. */
const GRACE_MS = 3000

export interface EpochsInit {
  readonly settings: Settings
  readonly ledger: Ledger
  readonly log: OrderedLog
  readonly transfer: Transfer
  readonly app: Tenant
  readonly metrics: ServiceMetrics | undefined
  /** There is a `session`. */
  seated(): void
  /** The member has no seat any more. */
  dismissed(epoch: number): void
  announce(event: 'change' | 'removed', change: Change): void
  fault(peerId: string, fault: Omit<Fault, 'member'>, id?: string): void
  failed(error: Error): void
}

export class Epochs {
  readonly membership: Membership
  /** The present epoch's, once it has started. */
  session: Session | undefined
  /** The last that was made, whether it has started or ended. */
  latest: Session | undefined

  private hasShare: boolean
  private announced: number
  private since = performance.now()
  private moving = new AbortController()
  /** Each move waits for the one before it. */
  private moves = Promise.resolve()
  private connected = false
  private dismissed = false
  private ended = false

  /** Once the ledger is open and the log is loaded. */
  constructor(
    private readonly components: NetworkComponents & MembershipComponents,
    private readonly init: EpochsInit,
  ) {
    const { settings, ledger, log, transfer, failed } = init
    this.membership = new Membership(components, {
      ...settings,
      ledger,
      failed,
      history: log.history,
      letter: APP,
      copy: (head, sources, signal) => transfer.copy(head, sources, signal),
      wakeLog: () => log.turnSoon(),
      moved: () => this.move(),
      fault: (peerId, protocol) => init.fault(peerId, { kind: 'invalid', protocol }),
    })
    const { lineage } = this.membership.seat
    this.hasShare = lineage.share !== undefined
    this.announced = lineage.epoch
  }

  get state(): SeatState {
    const { role, settled, lineage } = this.membership.seat
    if (role !== 'seated') return role
    return !this.hasShare ? 'newcomer' : settled || lineage.epoch === 0 ? 'member' : 'joining'
  }

  /** Before the ledger is accepted, so that a store which is refused stays as it was. */
  async load(): Promise<void> {
    const { membership } = this
    const { ledger, settings } = this.init
    const entered = enteredEpoch(membership)
    if (settings.afresh && settings.vault?.isUsed && !entered && (await isBlank(ledger))) {
      throw new StoreError(
        "This member has taken part in a change of members, and its store has forgotten that. Going on afresh could seat members that were removed. If any member has its store, start without --afresh until this one has learnt the present committee. To go back to the first committee, move the folder's vault/ aside.",
      )
    }
    if (this.maySit && (entered ?? 0) === membership.seat.lineage.epoch) return (await this.open()).load()
    if (settings.ranBefore && entered === undefined && storedCondition(ledger) === undefined)
      membership.legacy.doubt()
    markUsed(membership)
  }

  async start(): Promise<void> {
    if (this.latest === undefined) this.move()
    else await this.begin(this.latest, this.moving.signal)
    await this.membership.listen()
  }

  /** Dials from now on. */
  connect(): void {
    this.connected = true
    this.session?.network.connect()
    this.membership.connect()
  }

  /** Resolves once nothing listens any more. */
  async stop(reason: Error): Promise<void> {
    this.ended = true
    this.moving.abort()
    this.latest?.end(reason)
    await Promise.all([this.membership.stop(reason), this.moves])
    await this.latest?.stop()
  }

  problems(): Problem[] {
    const { state, session, membership } = this
    const brief = state === 'joining' && performance.now() - this.since < GRACE_MS
    const own = brief ? [] : seatProblems(state, membership.seat, membership.legacy.inheritance !== undefined)
    return [...own, ...(session?.problems() ?? [])]
  }

  private get maySit(): boolean {
    const { role, lineage } = this.membership.seat
    return role === 'seated' && this.hasShare && lineage.chain !== undefined
  }

  private move(): void {
    const { ledger, log, failed } = this.init
    const { role, lineage } = this.membership.seat
    if (this.ended) return
    this.moving.abort()
    this.moving = new AbortController()
    this.since = performance.now()
    this.hasShare = lineage.share !== undefined
    this.session = undefined
    this.latest?.engine.retire(HANDED_OVER)
    this.latest?.end(HANDED_OVER)
    if (this.latest !== undefined) log.leave()
    if (role === 'leaving' || role === 'removed') {
      this.dismissed = true
      this.init.dismissed(lineage.epoch)
    }

    const { signal } = this.moving
    const change = { epoch: lineage.epoch, committee: structuredClone(lineage.committee) }
    const move = async (): Promise<void> => {
      await Promise.all([this.latest?.stop(), ledger.written()])
      if (change.epoch > this.announced && !this.ended) this.init.announce('change', change)
      this.announced = change.epoch
      signal.throwIfAborted()
      if (role === 'removed') this.init.announce('removed', change)
      if (!this.maySit) return
      if (this.dismissed)
        throw new NotRunningError('This member was removed, and has a seat again. Start it anew.')
      await this.enter(signal)
    }
    this.moves = this.moves.then(move).catch((error: Error) => void (signal.aborted || failed(error)))
  }

  private async enter(signal: AbortSignal): Promise<void> {
    await cross({ ...this.init, membership: this.membership }, signal)
    const session = await this.open(signal)
    await session.load()
    signal.throwIfAborted()
    await this.begin(session, signal)
  }

  private async open(signal?: AbortSignal): Promise<Session> {
    const { membership, init } = this
    const { committee, epoch, share, storedShare } = membership.seat.lineage
    const coinKeys = await loadCoinKeys(committee, share as NonNullable<typeof share>)
    signal?.throwIfAborted()
    // A later epoch's share comes from a ceremony, so a store that lacks it is not the one that the member had then.
    const ranBefore = epoch === 0 ? init.settings.ranBefore : storedShare === undefined
    const before = this.latest
    this.latest = new Session(this.components, {
      ...init.settings,
      ...init,
      membership,
      committee,
      coinKeys,
      ranBefore,
      before,
    })
    return this.latest
  }

  private async begin(session: Session, signal: AbortSignal): Promise<void> {
    await session.start()
    if (signal.aborted) return
    this.session = session
    if (this.connected) session.network.connect()
    secureSnapshot({ ...this.init, membership: this.membership }, signal).catch(
      (error: Error) => signal.aborted || this.init.failed(error),
    )
    this.membership.started(session)
    this.init.seated()
  }
}
