/** Rates and means from the member's running totals. */
import type { Sample } from '../src/node/api/activity.ts'

/** Each point looks back over this many samples, which is ten seconds. */
const WINDOW = 5

export interface Point {
  readonly secondsAgo: number
  readonly entriesPerSecond: number
  /** The mean. Null if nothing was decided, which is not the same as deciding in no time. */
  readonly decisionMs: number | null
}

export function trendOf(samples: readonly Sample[]): Point[] {
  return samples.slice(1).map((last, before) => {
    const first = samples[Math.max(0, before + 1 - WINDOW)]
    const decisions = last.decisions - first.decisions
    const seconds = first.secondsAgo - last.secondsAgo
    return {
      secondsAgo: last.secondsAgo,
      entriesPerSecond: seconds > 0 ? Math.max(0, last.logLength - first.logLength) / seconds : 0,
      decisionMs: decisions > 0 ? (1000 * (last.decisionSeconds - first.decisionSeconds)) / decisions : null,
    }
  })
}
