/** What each member was doing when, as far as its messages show: a phase lasts until a later one begins. */
import { ABBA } from '../../protocols/abba/abba.ts'
import { type Frame, WHOLE } from '../../protocols/core/frame.ts'
import type { Protocol } from '../../protocols/core/group.ts'
import { read } from './opponent.ts'
import type { Mark } from './referee.ts'

export type Phase =
  | 'dispersal'
  | 'proposal'
  | 'multicast'
  | 'election'
  | 'retrieval'
  | 'unique agreement'
  | 'reliable agreement'
  | 'biased vote'
  | 'binary agreement'
  | 'recovery'
  | 'fetch'

interface Bar {
  readonly phase: Phase
  /** The set S_p, or the leader's rank, if the phase belongs to one. */
  readonly label: string
  readonly start: number
  end: number
}

/** In the order in which a member passes through them, for one set or leader. */
const PHASES = new Map<string, Phase>([
  ['hash-dispersal', 'dispersal'],
  ['relaxed-dispersal', 'dispersal'],
  ['leaf', 'proposal'],
  ['shmdm', 'multicast'],
  ['election', 'election'],
  ['relaxed-retrieval', 'retrieval'],
  ['ua', 'unique agreement'],
  ['rba', 'reliable agreement'],
  ['abbba', 'biased vote'],
  ['abba', 'binary agreement'],
  ['repair', 'recovery'],
  ['fetch', 'fetch'],
])
const ORDINALS = new Intl.PluralRules('en', { type: 'ordinal' })
export const PHASE_ORDER = [...new Set(PHASES.values())]

/** The bars of one member, from its marks. Without a decision the last one lasts until `end`. */
export function barsOf(protocol: Protocol, marks: readonly Mark[], end: number): Bar[] {
  const bars: Bar[] = []
  let reached = Number.NEGATIVE_INFINITY
  for (const { time, what } of marks) {
    if (what === 'decided' || what === 'corrupted') {
      end = time
      break
    }
    if (typeof what === 'string') continue
    const phase = read(what, ABBA)?.term ? 'recovery' : PHASES.get(what.protocol.name)
    if (phase === undefined) continue
    const position = stretch(protocol, what, phase) * PHASE_ORDER.length + PHASE_ORDER.indexOf(phase)
    if (position <= reached) continue
    reached = position
    bars.push({ phase, label: labelOf(protocol, what), start: time, end })
  }
  for (const [index, bar] of bars.entries()) bar.end = bars[index + 1]?.start ?? end
  return bars.filter((bar) => bar.end > bar.start)
}

/** Rises from the leaf to the whole committee in `recursive`, and from leader to leader in the others. */
function stretch(protocol: Protocol, { p, theta }: Frame, phase: Phase): number {
  if (phase === 'fetch') return 2 * WHOLE
  if (protocol === 'recursive') return Math.clz32(p)
  return theta === WHOLE ? -1 : theta
}

function labelOf(protocol: Protocol, { p, theta }: Frame): string {
  if (theta === WHOLE) return ''
  return protocol === 'recursive' ? `S${p}` : leaderLabel(theta)
}

export function leaderLabel(rank: number): string {
  return `${ordinal(rank + 1)} leader`
}

function ordinal(number: number): string {
  const suffixes: Record<string, string> = { one: 'st', two: 'nd', few: 'rd' }
  return `${number}${suffixes[ORDINALS.select(number)] ?? 'th'}`
}
