/**
 * When a snapshot is due. The log is pruned only up to a snapshot that n − t members share, so the rule has
 * no clock and no count that a restart could lose.
 */

/** About this much of the log lies between two snapshots, or as much as a snapshot takes, if that is more. */
const LEAST_BYTES = 8 * 2 ** 20
/** What a smaller entry counts as. */
const LEAST_ENTRY = 1024

/**
 * The default distance between snapshots, judged after one entry. It is a power of two, so members whose
 * last snapshots differ in size still share every snapshot of the one that takes the fewest.
 */
export function snapshotDistance(entrySize: number, snapshotSize: number): number {
  const entries = Math.max(LEAST_BYTES, snapshotSize) / Math.max(LEAST_ENTRY, entrySize)
  return 2 ** (31 - Math.clz32(Math.max(1, entries)))
}
