/**
 * Asynchronous multi-valued validated Byzantine agreement as a libp2p service. Each member of a
 * committee proposes a value, and all honest members decide the same valid one.
 *
 * ```ts
 * const { committee, keyShares } = await dealCommittee({ members })
 * const node = await createLibp2p({ ...host, services: { mvba: mvba({ committee, keyShare, predicate }) } })
 * const { value } = await node.services.mvba.propose('block-7', bytes)
 * ```
 *
 * Nothing here needs Node. `ocior-mvba/node` has the store on disk.
 */
import './platform/with-resolvers.ts'

export type { Protocol } from '../protocols/core/group.ts'
export type { FaultKind } from '../protocols/core/sub-protocol.ts'
export type { Committee } from './committee/committee.ts'
export { type DealCommitteeInit, dealCommittee } from './committee/deal.ts'
export type { KeyShare } from './committee/key-share.ts'
export type { CommitteeMember } from './committee/members.ts'
export {
  AbandonedError,
  AlreadyAppliedError,
  ChangeError,
  FormingError,
  InvalidChangeError,
  InvalidCommitteeError,
  InvalidIdError,
  InvalidInviteError,
  InvalidValueError,
  LimitError,
  NotRunningError,
  PrunedError,
  RemovedError,
  SplitError,
  StoreError,
  ValueTooLargeError,
} from './errors.ts'
export { formCommittee, joinCommittee } from './forming/form.ts'
export type {
  FormCommitteeInit,
  FormedCommittee,
  FormingOptions,
  FormingProgress,
  JoinCommitteeInit,
} from './forming/types.ts'
export type { LogEntry, LogOptions, LogStatus, PruneOptions } from './log/types.ts'
export type { Change, ChangeOptions, ChangeStatus } from './membership/types.ts'
export type { LinkStatus, Traffic } from './network/network.ts'
export { type MemberRelayComponents, memberRelay } from './network/relay/relay.ts'
export type { Problem } from './problem.ts'
export type { HeadOptions } from './proofs/types.ts'
export { replicate } from './replicate/replicate.ts'
export type { Replica, ReplicateOptions, StateMachine } from './replicate/types.ts'
export { mvba } from './service/service.ts'
export type {
  Decision,
  DecisionsToPrune,
  Fault,
  InstanceStatus,
  Mvba,
  MvbaComponents,
  MvbaEvents,
  MvbaInit,
  MvbaStatus,
  NewcomerInit,
  PeerStatus,
  Predicate,
  Retain,
} from './service/types.ts'
export type { Store } from './store/store.ts'
export type { ProofSubject } from './verify/index.ts'
