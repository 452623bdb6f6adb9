/** Bounds on what the log holds in memory. Members need not agree on them. docs/log.md explains each. */
const MiB = 2 ** 20

/** A sender has room while it is below both, so that an entry of any size fits into an empty queue. */
interface Quota {
  readonly entries: number
  readonly bytes: number
}

/** A member's own entries in its pool. */
export const OWN_QUOTA: Quota = { entries: 4096, bytes: 2 * MiB }

/** Each peer's. Twice as much, so that a member that is a slot behind the sender drops nothing. */
export const PEER_QUOTA: Quota = { entries: 2 * OWN_QUOTA.entries, bytes: 2 * OWN_QUOTA.bytes }

/** A peer's entries that this member has already, a second and at once, beyond one for each entry logged. */
export const KNOWN_RATE = PEER_QUOTA.entries
export const KNOWN_BURST = 2 * KNOWN_RATE

/** Calls of `append` that wait for room in the pool. Further ones are refused. */
export const LINE_QUOTA: Quota = { entries: 100_000, bytes: 64 * MiB }

/** How many slots a member that is behind fetches at once. */
export const FETCH_WINDOW = 16

/** What is held against a quota. */
export class Load {
  private entries = 0
  private bytes = 0

  constructor(private readonly quota: Quota) {}

  /** Whether less than this part of the quota is used. */
  hasRoom(part = 1): boolean {
    return this.entries < part * this.quota.entries && this.bytes < part * this.quota.bytes
  }

  add(value: Uint8Array): void {
    this.entries++
    this.bytes += value.length
  }

  remove(value: Uint8Array): void {
    this.entries--
    this.bytes -= value.length
  }
}
