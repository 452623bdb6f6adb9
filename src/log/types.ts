/** The ordered log as its users see it. */
import type { AbortOptions } from '@libp2p/interface'

export interface LogEntry {
  /** From 0, without gaps. */
  readonly index: number
  readonly value: Uint8Array
}

export interface LogOptions extends AbortOptions {
  /** The index of the first entry to read. 0 by default. */
  from?: number
  /** Whether to wait for further entries at the end of the log. True by default. */
  follow?: boolean
}

export interface PruneOptions extends AbortOptions {
  /** The index of the first entry to keep. At most the log's length. */
  before: number
}

export interface LogStatus {
  /** How many entries this member's log has. */
  readonly length: number
  /** The index from which this member has every entry. It is 0 until something is pruned. */
  readonly first: number
  /** Entries that this member holds, its own and others', and that have no index yet. */
  readonly waiting: number
  /** At least this many more entries are in the committee's log. 0 when this member has caught up. */
  readonly behind: number
}
