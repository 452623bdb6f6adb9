/**
 * All that the rules of a change have of the world. They hold no I/O, clock or randomness of their own, so
 * the service and the simulator drive the same ones.
 *
 * A port never calls back before it has returned, and the driver calls `advance` after each call back.
 * What must be on disk: all that was saved before a view or a note was made, before that leaves.
 */
import type { Committee } from '../committee/committee.ts'
import type { Chain, Ending } from '../committee/handover.ts'
import type { KeyShare } from '../committee/key-share.ts'
import type { CommitteeMember } from '../committee/members.ts'
import type { Dealing } from './views.ts'

/** Plain data by key. Changes are written in order, and those of one turn together. */
export interface Records {
  load<Value>(key: string): Value | undefined
  save(key: string, value: unknown): void
}

export interface NewKeys {
  readonly committee: Committee
  readonly keyShare: KeyShare
}

/** One member's part in making the coin keys of a roster. Members go by their places in the roster. */
export interface KeyMaker {
  dealingFor(member: number): Dealing
  receive(dealer: number, dealing: Dealing): 'badCommitment' | 'badShare' | 'twoDealings' | undefined
  /** Of a dealer's commitments, once its dealing is in. */
  digest(dealer: number): string | undefined
  /** Needs every dealing. A number is the dealer that has made a key useless. */
  combine(): NewKeys | number
}

export interface KeyTerms {
  readonly chain: Chain
  /** The one that hands over. */
  readonly committee: Committee
  readonly attempt: number
  /** In the new committee's order. */
  readonly roster: readonly CommitteeMember[]
  readonly seed: string
}

/** A point of the log that an honest member vouches for. */
export type Landmark = Pick<Ending, 'length' | 'root'>

export interface Ports {
  readonly self: string
  readonly records: Records
  sign(statement: Uint8Array, then: (signature: string) => void): void
  verify(peerId: string, statement: Uint8Array, signature: string, then: (holds: boolean) => void): void
  /** Whether every handover of the chain holds, and both committees are on it. */
  checkChain(chain: Chain, committees: readonly Committee[], then: (holds: boolean) => void): void
  /** 32 secret, uniform bytes, in hex. */
  seed(): string
  keyMaker(terms: KeyTerms): KeyMaker
  /** Keeps the share outside the store too, and copies the log so far, which makes the handover short. */
  prepare(keys: NewKeys, landmark: Landmark, then: () => void): void
  /** This member's share of that committee, if it has one outside the store. */
  keptShare(fingerprint: string): KeyShare | undefined
  blame(peerId: string): void
}

/** What the rules need of the log and the engine, while this member sits in an epoch. */
export interface Sitting {
  /** The agenda after the slots that are applied. */
  agenda(): Uint8Array
  /** Where the log stands, if all that is applied is on disk. */
  ending(): Ending | undefined
  rootAt(length: number): string
  /** Whether it has inherited the decided IDs, and its store is known to be whole. */
  isWhole(): boolean
  /** The app's instances in which it has voted or is about to, and that could still decide. */
  unsettled(): readonly string[]
}
