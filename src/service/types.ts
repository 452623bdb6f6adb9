/** The service as its users see it. */
import type {
  AbortOptions,
  ComponentLogger,
  Libp2pEvents,
  Metrics,
  PeerId,
  PeerStore,
  PrivateKey,
  TypedEventTarget,
} from '@libp2p/interface'
import type { AddressManager, ConnectionManager, Registrar } from '@libp2p/interface-internal'
import type { Protocol } from '../../protocols/core/group.ts'
import type { FaultKind } from '../../protocols/core/sub-protocol.ts'
import type { Committee } from '../committee/committee.ts'
import type { KeyShare } from '../committee/key-share.ts'
import type { LogEntry, LogOptions, LogStatus, PruneOptions } from '../log/types.ts'
import type { Change, ChangeOptions, ChangeStatus, SeatState, Vault } from '../membership/types.ts'
import type { LinkStatus, Traffic } from '../network/network.ts'
import type { Problem } from '../problem.ts'
import type { HeadOptions } from '../proofs/types.ts'
import type { DiskUse, Store } from '../store/store.ts'
import type { ProofSubject } from '../verify/index.ts'

/**
 * Says whether `value` may be decided in the instance `id`. A decided value was true at one honest member
 * at least. Members agree whatever it answers, and decide once all honest ones accept the honest
 * proposals. It may be asked again, and must not change `value`. A throw counts as false. For an entry
 * of the ordered log, `id` is the empty string.
 */
export type Predicate = (value: Uint8Array, id: string) => boolean | Promise<boolean>

/** How many of the latest a member keeps at least. It prunes the rest by itself. A kind that is left out is kept whole. */
export interface Retain {
  /** Entries of the ordered log. */
  entries?: number
  /** Decided values. */
  decisions?: number
}

/** One instance's value, or all values but the last `keep`. */
export type DecisionsToPrune = { id: string } | { keep: number }

export interface MvbaInit {
  committee: Committee
  /** This member's. */
  keyShare: KeyShare
  /** By peer ID, names that this member shows in place of the committee's. */
  names?: Readonly<Record<string, string>>
  /** Without one, every value is valid. Status shows the function's `name`, here and at the peers. */
  predicate?: Predicate
  /**
   * The service opens and closes it. Without one, all stays in memory, and a new process is a member
   * that has lost its store: docs/recovery.md says what follows.
   */
  store?: Store
  /**
   * `tuple`, the default, opens a stream per peer, sub-protocol and tuple (ID, p, θ). `shared` keeps one
   * per peer and sub-protocol, which costs less. Members with either setting work together.
   */
  streams?: 'tuple' | 'shared'
  /**
   * How many instances may be open before a proposal for another is refused, unless peers wait for
   * that one. 1,024 by default.
   */
  maxOpenInstances?: number
  /** How many bytes the open instances may hold in all. 1 GiB by default. */
  maxOpenBytes?: number
  /** False switches the ordered log off. Give every member the same. */
  log?: boolean
  /** By default everything is kept. */
  retain?: Retain
  /** Goes on with the store as it is, although more than t members have lost theirs. */
  afresh?: boolean
  /** @internal Something outside the store says that this member has run. */
  ranBefore?: boolean
  /** @internal */
  vault?: Vault
}

/** For a peer that has no seat yet. Its store keeps the seat that it gets, so later starts take the same options. */
export interface NewcomerInit extends Omit<MvbaInit, 'committee' | 'keyShare'> {
  /** The committee that it is to join, as it is now or was in any earlier epoch. */
  committee: Committee
  newcomer: true
}

/** What the service takes from its libp2p node. */
export interface MvbaComponents {
  peerId: PeerId
  privateKey: PrivateKey
  peerStore: PeerStore
  addressManager: AddressManager
  registrar: Registrar
  connectionManager: ConnectionManager
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
  metrics?: Metrics
}

export interface Decision {
  readonly id: string
  readonly value: Uint8Array
}

/** A member sent something that no honest member would. It was dropped. */
export interface Fault {
  readonly peerId: PeerId
  /** As status shows it. */
  readonly name: string
  readonly kind: FaultKind
  /** The name of the sub-protocol, such as `abba`. */
  readonly protocol: string
  /** The instance, if the frame got as far as one of the app's. */
  readonly id?: string
}

export interface MvbaEvents {
  /** This member has decided. */
  decision: CustomEvent<Decision>
  /** This member has begun to take part in an instance. If it has not proposed yet, now is the time. */
  instance: CustomEvent<{ readonly id: string }>
  fault: CustomEvent<Fault>
  /** The committee has changed. A member that was away may skip epochs. */
  change: CustomEvent<Change>
  /** This member has been removed, and the new committee no longer needs it. Stop the node. */
  removed: CustomEvent<Change>
  /** The store has failed, or the committee has split. The member has fallen silent. */
  failure: CustomEvent<Error>
}

export interface InstanceStatus {
  readonly id: string
  /** Set if the instance is one of the ordered log's, whose IDs are apart from the app's. */
  readonly log?: true
  /** For people, such as "1 of 3 proposals". The wording may change. */
  readonly waitingFor: string
  /**
   * The peer IDs of the members whose word it lacks, of which this member may be one. It may not need all of
   * them. In a step that any members can complete, such as a vote, they are the ones that are out of reach.
   */
  readonly awaited: readonly string[]
  /** Both for people, such as "2 of 3 proposals; missing: bob, carol". */
  readonly message: string
  /** Its age, which outlasts a restart and leaves out the time for which the member was down. */
  readonly seconds: number
}

export interface RecentFault extends Pick<Fault, 'kind' | 'protocol' | 'id'> {
  readonly secondsAgo: number
}

/** Another member, and the link to it. */
export interface PeerStatus extends LinkStatus {
  readonly name: string
  /** The length of its log, by its last word. */
  readonly logLength?: number
  /** `count` is since the start. `recent` has the last five of the past hour, the newest first. */
  readonly faults: { readonly count: number; readonly recent: readonly RecentFault[] }
}

/** Numbers of members, each with this one included. */
export interface Quorum {
  /** n. */
  readonly members: number
  /** t: how many may be faulty. */
  readonly tolerated: number
  /** n − t: how many it takes to decide. */
  readonly needed: number
  readonly reached: number
}

export interface MvbaStatus {
  readonly fingerprint: string
  readonly peerId: string
  readonly name: string
  /** The present committee, in its order. Each member has a name here, and no two have the same. */
  readonly members: readonly { readonly peerId: string; readonly name: string }[]
  /** By peer ID: those names, and the ones of peers that are joining or have just left. */
  readonly names: Readonly<Record<string, string>>
  readonly quorum: Quorum
  /** The version of ocior-mvba. */
  readonly release: string
  /** The name of the predicate's function, or its file and the start of that file's SHA-256. Absent without a predicate. */
  readonly predicate?: string
  /** Of a store that tells. */
  readonly disk?: DiskUse
  readonly protocol: Protocol
  /** How many times the committee has changed. The fingerprint is that of the present one. */
  readonly epoch: number
  readonly seat: SeatState
  /** While any member approves a change. */
  readonly change?: ChangeStatus
  /** Why the last attempt at a change was called off. */
  readonly lastFailure?: string
  readonly links: readonly PeerStatus[]
  /** Those that are open, and for a moment those that are decided. */
  readonly instances: readonly InstanceStatus[]
  readonly log: LogStatus
  /** Since the start, by the name of the sub-protocol. */
  readonly traffic: Readonly<Record<string, Readonly<Traffic>>>
  /** Peers' requests for resends and decisions that were refused for coming too fast. */
  readonly refusedRequests: number
  /** What an operator should know of. Empty when all is well. */
  readonly problems: readonly Problem[]
  /** Why the member has fallen silent, if it has. */
  readonly failure?: string
}

export interface Mvba extends TypedEventTarget<MvbaEvents> {
  /**
   * Proposes `value` in the instance `id`, and resolves with the decision, which may be another
   * member's value. `id` is text of 1 to 256 UTF-8 bytes. An invalid or oversized value is rejected at
   * once. Only the first proposal for an ID counts; a later one waits for the same decision. Aborting
   * stops the wait, not this member's part.
   */
  propose(id: string, value: Uint8Array, options?: AbortOptions): Promise<Decision>
  /** Waits for the decision without proposing. If the others have it already, it is fetched. */
  decision(id: string, options?: AbortOptions): Promise<Decision>
  /**
   * Stops waiting for the instance at this member: it leaves memory, the limits and status, and calls
   * that wait for it reject with an `AbandonedError`. What the member has said stands. It still helps
   * the others to decide, and `propose` takes the instance up again.
   */
  abandon(id: string): Promise<void>
  /** The IDs that this member has decided, in no promised order. It throws when the service stops. */
  decisions(): AsyncIterable<string>
  /**
   * Adds `entry` to the ordered log, and resolves with its index once that is on disk. The same bytes
   * get the same index for ever, so a retry is safe. An invalid or oversized entry is rejected at once,
   * and one that t + 1 members refuse when they have.
   * While the pool is full the call waits, and when too many wait it rejects with a `LimitError`.
   * Aborting stops the wait; the entry may still be added.
   */
  append(entry: Uint8Array, options?: AbortOptions): Promise<number>
  /**
   * Waits until this member's log has every entry that was acknowledged at any member before the call,
   * and resolves with its length. It needs n − t members, and adds nothing to the log.
   */
  sync(options?: AbortOptions): Promise<number>
  /**
   * The log's entries, in the same order at every member. It throws when aborted, when the service stops, or
   * with a `PrunedError` at an entry that this member no longer has.
   */
  log(options?: LogOptions): AsyncIterable<LogEntry>
  /**
   * Drops the entries below index `before` at this member, and keeps their hashes. It waits until n − t members
   * have stored them, and resolves with the first index that is kept.
   */
  prune(options: PruneOptions): Promise<number>
  /**
   * Drops decided values at this member, and resolves with their number. Each ID stays decided and can be
   * proved, and `propose` and `decision` reject with a `PrunedError` for it. A value that slower members may
   * still depend on stays: `keep` passes over it, and `id` gives a `LimitError`.
   */
  pruneDecisions(which: DecisionsToPrune): Promise<number>
  /**
   * The proof of a decision or of a log entry, as text that `ocior-mvba/verify` checks. It waits for the
   * decision, and for t + 1 members to sign. An index that the log does not have gives a `RangeError`.
   */
  prove(subject: ProofSubject, options?: AbortOptions): Promise<string>
  /** The log's length and Merkle root, signed by t + 1 members, as text that `ocior-mvba/verify` checks. */
  head(options?: HeadOptions): Promise<string>
  /**
   * Approves a change of members, in place of this member's last approval, and resolves with the new committee
   * once n − t members have approved the same and it has taken over. Aborting stops the wait; the approval stands.
   */
  change(options?: ChangeOptions): Promise<Committee>
  /** Takes this member's approval back, and resolves once the log has carried that. */
  withdraw(options?: AbortOptions): Promise<void>
  /** The present committee, as a newcomer or a verifier takes it. */
  committee(): Committee
  /** @internal Whether the peer has or had a seat, or is about to get one. */
  knows(peerId: string): boolean
  status(): MvbaStatus
}
