/** How members take turns at dialling each other, in a running committee and in one that is forming. */

/** Whether `self` is the dialler of the pair. Exactly one of the two is, and each dials about half of the others. */
export function dialsFirst(self: number, other: number): boolean {
  return self < other === ((self + other) % 2 === 0)
}

/** The jitter keeps members from meeting each other's limits on new connections in step. */
export function jittered(ms: number): number {
  return ms * (0.5 + Math.random())
}

/** Pauses between attempts double from the first to the longest. */
export const FIRST_PAUSE_MS = 100
export const LONGEST_PAUSE_MS = 4000
/** While a relay carries the traffic, a direct path is sought less often. */
export const LONGEST_RELAYED_PAUSE_MS = 20_000

/** How long the member that is not a pair's dialler leaves the other to it. Either may be behind a NAT. */
export const COURTESY_MS = 1000
