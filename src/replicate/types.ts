/** A replicated state machine as its users see it. */
import type { AbortOptions } from '@libp2p/interface'

/** All that an app writes. Its methods are called one at a time, and each may be async. */
export interface StateMachine<Result = unknown> {
  /**
   * Changes the state by one entry of the log. What it does must follow from the state and the entry alone.
   * Its result, or what it throws, goes to whoever submitted the entry, and the next entry follows. Only a
   * `StoreError`, which stands for a failure of this member's own, stops the replica.
   */
  apply(entry: Uint8Array, index: number): Result | Promise<Result>
  /** The whole state. The same state must give the same bytes at every member. */
  snapshot(): Uint8Array | Promise<Uint8Array>
  /** Replaces the whole state by a snapshot's. It may be called at any time, and not only at the start. */
  restore(snapshot: Uint8Array): unknown
}

export interface ReplicateOptions {
  /**
   * The number of entries between snapshots. Give every member the same. By default it is 8,192, or fewer
   * where entries are large, and more where snapshots are.
   */
  snapshotEvery?: number
}

export interface Replica<Result = unknown> {
  /** How many of the log's entries the state reflects. */
  readonly applied: number
  /** Resolves with the reason once the replica has stopped, and none of the machine's methods runs. */
  readonly stopped: Promise<Error>
  /**
   * Appends `entry`, and resolves with what `apply` made of it at this member. The same bytes are applied
   * only once, so a retry is safe. If their result has been given out here before, or is not known, the call
   * rejects with an `AlreadyAppliedError`. Aborting stops the wait; the entry may still be applied.
   */
  submit(entry: Uint8Array, options?: AbortOptions): Promise<Result>
  /**
   * Waits until the state reflects every entry that was acknowledged at any member before the call, and
   * resolves with `applied`.
   */
  sync(options?: AbortOptions): Promise<number>
  /** Stops applying, and rejects the calls that wait. Stopping the service does the same. */
  stop(): Promise<void>
}
