/**
 * The limits on the app's open instances, by number and in bytes.
 *
 * A plain limit deadlocks: members that fill up with different instances decide none. So each member
 * names its oldest open instance its **first**, and every member keeps a place for each one's first,
 * outside both limits. An honest member's first thus gets all honest members, however full they are, and
 * makes room when it decides. So that a full member need not wait for that word, each peer may also
 * **sponsor** a few instances that it has sent for. Places and sponsorships are by peer, so faulty
 * members use up only their own.
 *
 * Bytes are divided in the same way. A peer that is past its share has its frames dropped, and sends
 * them again when there is room. Past its own share, this member opens only firsts.
 */
import type { Frame } from '../../protocols/core/frame.ts'
import type { Member } from '../../protocols/core/scope.ts'
import { LimitError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import { hasProposed, isAboutDecision, type Resident } from './resident.ts'

/** The parts of `maxOpenBytes`: for what this member says, for what all peers say, and for instances that are not open. */
export const OWN_PART = 3 / 8
const PEERS_PART = 1 / 2
export const RESTING_PART = 1 / 8

/** Larger frames leave the end of a share to the votes, which finish instances and so free it. */
const SMALL_FRAME = 4096
const LARGE_FRAMES_PART = 7 / 8

/** How long after a refusal a share that is still full is shown. Peers ask again sooner than this. */
const SHOWN_MS = 20_000

interface RoomInit {
  readonly member: Pick<Member, 'n' | 'self'>
  readonly peerIds: readonly { toString(): string }[]
  readonly maxOpenInstances: number
  readonly maxOpenBytes: number
  /** Whether the member has sent for an instance that is not open here. */
  hasSent(member: number, id: string): boolean
}

interface Account {
  readonly share: number
  held: number
  refusedAt: number
  /** What the member says is its first, and the instance that has its place. */
  first: string | undefined
  placed: string | undefined
  readonly sponsored: Set<string>
}

export class Room {
  /** The oldest first. */
  private readonly open = new Map<string, Resident>()
  private readonly accounts: readonly Account[]
  /** One more place, for an instance that the others have decided and this member must fetch. */
  private fetching: string | undefined

  constructor(private readonly init: RoomInit) {
    const { member, maxOpenBytes } = init
    this.accounts = Array.from({ length: member.n }, (_, index) => ({
      share: maxOpenBytes * (index === member.self ? OWN_PART : PEERS_PART / (member.n - 1)),
      held: 0,
      refusedAt: Number.NEGATIVE_INFINITY,
      first: undefined,
      placed: undefined,
      sponsored: new Set(),
    }))
  }

  private get own(): Account {
    return this.accounts[this.init.member.self]
  }

  /** This member's oldest open instance in which it has proposed. */
  oldest(): string | undefined {
    for (const resident of this.open.values()) {
      if (resident.standing === 'speak' && hasProposed(resident)) return resident.id
    }
    return undefined
  }

  noteFirst(member: number, id: string | undefined): void {
    this.accounts[member].first = id
  }

  /** Takes room for an instance that this member proposes in, or throws. It must then `enter`. */
  takeToPropose(id: string): void {
    const { maxOpenInstances, maxOpenBytes } = this.init
    if (this.take(id, maxOpenInstances)) return
    const full =
      this.open.size >= maxOpenInstances
        ? `${this.open.size} instances are open, which is the limit.`
        : `The open instances hold all of this member's share of maxOpenBytes, which is ${maxOpenBytes}.`
    throw new LimitError(
      `${full} Propose again when some have decided, or abandon some; status shows what they wait for.`,
    )
  }

  /** Takes room for an instance that t + 1 members have sent for, if there is any. It must then `enter`. */
  takeToJoin(id: string): boolean {
    return this.take(id, 2 * this.init.maxOpenInstances)
  }

  /** Whether the frame may be held. It may take a place for that. */
  takeForFrame(resident: Resident, from: number, frame: Frame): boolean {
    const account = this.accounts[from]
    const small = frame.bytes.length <= SMALL_FRAME
    if (account.held < account.share * (small ? 1 : LARGE_FRAMES_PART)) return true
    if (!this.open.has(resident.id) || (small && isAboutDecision(frame))) return true
    if (resident.instance.behind) this.fetching ??= resident.id
    if (this.fetching === resident.id || this.takePlace(resident.id)) return true
    account.refusedAt = performance.now()
    return false
  }

  /** Also takes the place of a resident with the same ID. */
  enter(resident: Resident): void {
    this.count(this.open.get(resident.id), -1)
    this.count(resident, 1)
    this.open.set(resident.id, resident)
  }

  leave(id: string): void {
    this.count(this.open.get(id), -1)
    this.open.delete(id)
    if (this.fetching === id) this.fetching = undefined
    for (const account of this.accounts) {
      account.sponsored.delete(id)
      if (account.placed === id) account.placed = undefined
    }
  }

  /** `bytes` may be negative. */
  charge(resident: Resident, member: number, bytes: number): void {
    resident.held[member] += bytes
    if (this.open.get(resident.id) === resident) this.accounts[member].held += bytes
  }

  /** Spreads the bytes of a replayed journal over the members by their shares, since it does not say whose they are. */
  spread(bytes: number): number[] {
    const whole = this.init.maxOpenBytes * (OWN_PART + PEERS_PART)
    return this.accounts.map(({ share }) => Math.floor((bytes * share) / whole))
  }

  problems(): Problem[] {
    const now = performance.now()
    const advice = 'Abandon the instances that will not decide, or raise the limit.'
    return this.accounts.flatMap((account, member): Problem[] => {
      if (now - account.refusedAt > SHOWN_MS || account.held < account.share * LARGE_FRAMES_PART) return []
      const cause =
        account === this.own
          ? "This member's own messages fill their share of maxOpenBytes, so it opens few new instances."
          : `The messages of ${this.init.peerIds[member]} fill their share of maxOpenBytes, so further ones must wait.`
      return [{ kind: 'limit', message: `${cause} ${advice}`, blocking: false }]
    })
  }

  private take(id: string, limit: number): boolean {
    const { own } = this
    if (own.held < own.share) return this.open.size < limit || this.takeSponsor(id) || this.takePlace(id, own)
    own.refusedAt = performance.now()
    return this.takePlace(id, own)
  }

  /** A place stays taken until its instance is no longer open, so that naming new firsts gains a member nothing. */
  private takePlace(id: string, except?: Account): boolean {
    if (this.accounts.some(({ placed }) => placed === id)) return true
    const account = this.accounts.find(
      (one) => one !== except && one.first === id && one.placed === undefined,
    )
    if (account !== undefined) account.placed = id
    return account !== undefined
  }

  private takeSponsor(id: string): boolean {
    const { member, maxOpenInstances, hasSent } = this.init
    const most = Math.ceil(maxOpenInstances / (member.n - 1))
    const sponsor = this.accounts.find(({ sponsored }, peer) => sponsored.size < most && hasSent(peer, id))
    sponsor?.sponsored.add(id)
    return sponsor !== undefined
  }

  private count(resident: Resident | undefined, sign: 1 | -1): void {
    resident?.held.forEach((bytes, member) => {
      this.accounts[member].held += sign * bytes
    })
  }
}
