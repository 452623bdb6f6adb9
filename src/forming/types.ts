/** Forming a committee as its users see it. */
import type { AbortOptions, PeerId } from '@libp2p/interface'
import type { Committee } from '../committee/committee.ts'
import type { DealCommitteeInit } from '../committee/deal.ts'
import type { KeyShare } from '../committee/key-share.ts'

/** What the creator and the joiners both give. Aborting leaves the ceremony open, to be resumed. */
export interface FormingOptions extends AbortOptions {
  /** What the others are to call this member, in up to 40 characters. */
  name?: string
  /**
   * Stores `state` in place of the last one, atomically, and resolves once it is durable. Calls never
   * overlap, and nothing that rests on a state is sent before. The state holds secrets: keep it like a
   * private key, and delete it once the result is stored.
   */
  save(state: string): Promise<void> | void
  /** The last state that `save` was given, to go on after a crash. The node must have the same peer ID. */
  resume?: string
  /** Told of each arrival, each stage, each peer turned away, and any wait that lasts. */
  onProgress?(progress: FormingProgress): void
}

/** What `formCommittee` takes. */
export interface FormCommitteeInit
  extends FormingOptions,
    Pick<DealCommitteeInit, 'protocol' | 'maxValueSize'> {
  /** The number of members, this one included: 1 to 255. */
  size: number
  /**
   * The peer IDs that may join: at least `size − 1`, of which the first to come get the seats. Without a
   * list, whoever holds the invite can take a seat. A resumed ceremony keeps its list unless given another.
   */
  allow?: readonly (PeerId | string)[]
  /** Gets the invite once it is saved. Pass it to the other members alone. */
  onInvite(invite: string): void
}

/** What `joinCommittee` takes. */
export interface JoinCommitteeInit extends FormingOptions {
  /** The creator's invite. */
  invite: string
}

/** Where a ceremony stands. */
export interface FormingProgress {
  /** In this order. While `finishing`, the committee is formed and this member stays a moment for the others. */
  readonly stage: 'gathering' | 'dealing' | 'confirming' | 'finishing'
  /** The number of members that the invite asks for. */
  readonly size: number
  /** The peer IDs of those who have arrived. */
  readonly members: readonly string[]
  /** The peer IDs whose word this member needs next. */
  readonly waitingFor: readonly string[]
  /** What has just happened, as a line for people. Its wording may change. */
  readonly message: string
}

/** The result of a ceremony, as `mvba` takes it. */
export interface FormedCommittee {
  /** The same for every member, apart from addresses. Compare its fingerprint by another channel. */
  readonly committee: Committee
  /** This member's secret share. */
  readonly keyShare: KeyShare
}
