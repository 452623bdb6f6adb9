/** Changing a committee as its users see it. */
import type { AbortOptions } from '@libp2p/interface'
import type { Committee } from '../committee/committee.ts'
import type { KeyShare } from '../committee/key-share.ts'

/** With neither `add` nor `remove`, a change renews the coin keys. */
export interface ChangeOptions extends AbortOptions {
  /** The newcomers' addresses, each ending in `/p2p/<peer ID>`. A newcomer may have up to eight. `eve=/dns/…` also names it. */
  add?: readonly string[]
  /** The names or peer IDs of the members that are to leave. */
  remove?: readonly string[]
  /** Needed if the new committee tolerates fewer faulty members than the present one. */
  lowerT?: boolean
}

/** A committee has handed over to this one. */
export interface Change {
  readonly epoch: number
  readonly committee: Committee
}

/**
 * - `newcomer`: it waits for a seat, or for a new key share.
 * - `joining`: it has a seat, and is fetching the log or the decisions of earlier committees.
 * - `leaving`: it has been removed, and still serves the new committee.
 */
export type SeatState = 'member' | 'newcomer' | 'joining' | 'leaving' | 'removed'

export interface ChangeProposal {
  readonly add: readonly string[]
  readonly remove: readonly string[]
  readonly approvedBy: readonly string[]
}

/** All members go by their peer IDs. */
export interface ChangeStatus {
  /** How many approvals of one roster it takes. */
  readonly needed: number
  /** One for each roster that a member approves, the most approved first. */
  readonly proposals: readonly ChangeProposal[]
  readonly stage: 'approving' | 'keys' | 'closing' | 'handing-over'
  /** Those whose word the stage lacks. It may not need all of them. */
  readonly waitingFor: readonly string[]
  /** The same for people. The wording may change. */
  readonly message: string
}

/** Keeps key shares outside the store, so that a member that loses its store keeps its seat. */
export interface Vault {
  /** Whether it holds any share. */
  readonly isUsed: boolean
  /** Resolves once the share is durable. Each attempt at a change saves one. */
  save(committee: Committee, keyShare: KeyShare): Promise<void>
  load(fingerprint: string): KeyShare | undefined
}
