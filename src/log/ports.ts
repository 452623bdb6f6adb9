/**
 * All that the log's rules have of the world. They hold no I/O, clock or randomness of their own, so
 * the service and the simulator drive the same ones.
 *
 * A port never calls back before it has returned, and the driver gives the rules a turn after each call back.
 */
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Member } from '../../protocols/core/scope.ts'
import type { FaultKind, Plain } from '../../protocols/core/sub-protocol.ts'
import { type Hashes, LENGTH_SIZE } from './batch.ts'
import type { Signature } from './cut.ts'
import { type Bounds, LEAST_ROOM } from './limits.ts'
import type * as Wire from './messages.pb.ts'
import type { Point } from './point.ts'

export type Head = Readonly<Plain<Wire.Head>>
export type Answer = Plain<Wire.Answer>
export type Claim = Wire.Claim
export type Vote = Plain<Wire.Vote>
export type LogMessage = Plain<Wire.LogMessage>
export type LaneMessage = Plain<Wire.LaneMessage>
export type RangeMessage = Plain<Wire.RangeMessage>

/** Changes are written in order, and those of one turn together. */
export interface Disk {
  /** Shows a change by the time that `afterWrite` calls back. */
  get(key: string): Uint8Array | undefined
  put(key: string, value: Uint8Array): void
  delete(key: string): void
  afterWrite(then: () => void): void
}

export interface Keys {
  sign(statement: Uint8Array, then: (signature: Uint8Array) => void): void
  /** Whether all of the signatures hold. */
  verify(statement: Uint8Array, signatures: readonly Signature[], then: (valid: boolean) => void): void
}

export interface Links {
  isUp(member: number): boolean
  /** Whether the link is up and has room for more bulk. */
  takesBulk(member: number): boolean
  /** False if the link is up and too slow to take the message. */
  tell(member: number, message: LogMessage): boolean
  offer(members: readonly number[], message: LaneMessage): void
  supply(member: number, message: RangeMessage): void
}

/** The instances that decide the slots. */
export interface Agreement {
  propose(slot: number, cut: Uint8Array): void
  /** Whether to put off proposing for a moment. A turn follows when that is over. */
  isResting(): boolean
  /** Gets the decision from the others. */
  fetch(slot: number): void
  /** The decision, once it is on disk. */
  decision(slot: number): Uint8Array | undefined
  /** Whether it is still unknown if this member has forgotten votes in the slot. */
  inDoubt(slot: number): boolean
  /** Ends this member's part in the slots that have become past. */
  closePast(): void
}

/** Those that outlive a committee. */
export interface LastingPorts {
  readonly disk: Disk
  /** The slots' decisions on the disk. */
  readonly decisions: { get(slot: number): Uint8Array | undefined; drop(slot: number): void }
  /** The app's predicate of an entry. It either gives the verdict at once, or calls back with it. */
  judge(value: Uint8Array, then: (valid: boolean) => void): boolean | undefined
}

/** What rides in cuts for those who change the committee. It takes no index, and leads to the history's `seats`. */
export interface Riders {
  /** What this member's proposal in the slot should carry. It is reason enough to propose. */
  pending(slot: number): Uint8Array | undefined
  /** `then` may be called at once. */
  check(rider: Uint8Array, then: (valid: boolean) => void): void
  /** `length` is that of the log before the slot. */
  apply(seats: Uint8Array, rider: Uint8Array, length: number): Uint8Array
  /** Whether the last slot that is applied has ended the epoch. */
  isOver(): boolean
}

export interface Ports extends Pick<LastingPorts, 'disk' | 'judge'> {
  readonly keys: Keys
  readonly links: Links
  readonly agreement: Agreement
  /** Without it, no cut with a rider is valid. */
  readonly riders?: Riders
  /** Copies what this member lacks of a trusted point from the others, and then makes its history jump there. */
  transfer(point: Point): void
  blame(member: number, kind: FaultKind): void
  /** Whether `member`'s log is the same as this one's, at a slot that both have applied. */
  compared(member: number, same: boolean): void
}

/** What the rules go by under any committee. */
export interface Basis extends Hashes {
  readonly bounds: Bounds
  /** 48 random bits, told to nobody. */
  readonly salt: number
}

/** The numbers that the rules go by under one committee. */
export interface Terms extends Basis {
  readonly n: number
  readonly t: number
  readonly self: number
  /** Every member but this one. */
  readonly others: readonly number[]
  /** The signatures in a certificate: t + 1, but two if t is 0, so that no batch is on one disk alone. */
  readonly quorum: number
  readonly fingerprint: Uint8Array
  readonly maxEntrySize: number
  /** The most bytes in a cut, and in a batch's list of entries. */
  readonly room: number
  /** 48 random bits, from which this start numbers its rounds of `sync`. */
  readonly firstRound: number
}

export function termsOf(
  member: Pick<Member, 'protocol' | 'n' | 'self' | 'fingerprint' | 'maxValueSize' | 'hash'>,
  own: Pick<Terms, 'hashLeaf' | 'bounds' | 'salt' | 'firstRound'>,
): Terms {
  const { protocol, n, self, fingerprint, maxValueSize, hash } = member
  const { t } = committeeGroup(protocol, n)
  const others = Array.from({ length: n - 1 }, (_, place) => (place < self ? place : place + 1))
  const quorum = Math.max(t + 1, Math.min(n, 2))
  const room = Math.max(maxValueSize, LEAST_ROOM)
  return {
    n,
    t,
    self,
    others,
    quorum,
    fingerprint,
    maxEntrySize: maxValueSize - LENGTH_SIZE,
    room,
    hash,
    ...own,
  }
}
