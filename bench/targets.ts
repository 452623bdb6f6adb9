/** The project's targets, judged by one run. Those whose cases it lacks are left out. */
import type { CaseResult } from './agreement.ts'
import { caseName, LARGE, MEDIUM, ROUND_TRIP_MS, SMALL, sizeName } from './cases.ts'
import { bytes, figure, table, times } from './format.ts'
import type { Results } from './results.ts'

/** CPU seconds per decision at n = 16, by the peer's name and then by the size of the values. */
export type Peers = ReadonlyMap<string, ReadonlyMap<number, number>>

export const PEER_SIZES = [SMALL, MEDIUM, LARGE]

/** The case that stands against the peers. */
export const plainCase = (size: number): string => `hash/16/${sizeName(size)}`

const TENFOLD = [plainCase(LARGE / 10), plainCase(LARGE)]
const STREAMS = [`hash/4/250B/${ROUND_TRIP_MS}ms`, `hash/4/250B/tuple/${ROUND_TRIP_MS}ms`]
const storePair = (size: number): string[] => [`hash/4/${sizeName(size)}`, `hash/4/${sizeName(size)}/store`]

export const TARGET_CASES = [
  ...PEER_SIZES.map(plainCase),
  ...TENFOLD,
  ...STREAMS,
  ...PEER_SIZES.flatMap(storePair),
]

export function targetsTable({ cases, coding, log }: Results, peers: Peers): string {
  const rows: string[][] = []
  const add = (measure: string, target: string, measured: string, met: boolean): unknown =>
    rows.push([measure, target, measured, met ? 'met' : '**missed**'])
  const atMost = (measure: string, limit: number, ratio: number): unknown =>
    add(measure, `at most ${limit}×`, times(ratio), ratio <= limit)
  const given = (names: string[], judge: (...found: CaseResult[]) => unknown): void => {
    const found = names.flatMap((name) => cases.find((one) => caseName(one) === name) ?? [])
    if (found.length === names.length) judge(...found)
  }

  for (const size of PEER_SIZES) {
    given([plainCase(size)], ({ service, floor }) =>
      atMost(`CPU at n = 16, ${bytes(size)}, against the floor`, 1.5, service.cpuSeconds / floor.cpuSeconds),
    )
  }
  const against = (size: number, names: string[], whom: string, limit: number): void =>
    given([plainCase(size)], ({ service }) => {
      const best = Math.min(...names.map((name) => peers.get(name)?.get(size) ?? Number.NaN))
      atMost(`CPU at n = 16, ${bytes(size)}, against ${whom}`, limit, service.cpuSeconds / best)
    })
  against(LARGE, [...peers.keys()], 'the best peer', 0.6)
  against(MEDIUM, [...peers.keys()], 'the best peer', 1)
  against(SMALL, ['sMVBA'], 'sMVBA', 0.5)
  against(SMALL, ['FIN'], 'FIN (an aim)', 1)

  given(STREAMS, (shared, tuple) => {
    const more = (tuple.service.medianMs - shared.service.medianMs) / ROUND_TRIP_MS
    const measure = `Round trips of ${ROUND_TRIP_MS} ms that a stream per tuple adds, n = 4`
    add(measure, 'at most 2', more.toFixed(2), more <= 2)
  })
  for (const size of PEER_SIZES) {
    given(storePair(size), (without, stored) => {
      const measure = `Latency with the store against without, n = 4, ${bytes(size)}`
      atMost(measure, 2, stored.service.medianMs / without.service.medianMs)
    })
  }
  if (coding !== undefined) {
    const { speedUp } = coding.encoding.reusing
    add(
      'Encoding 1 MiB at (16, 6) into reused memory, against plain JavaScript',
      'at least 10×',
      times(speedUp),
      speedUp >= 10,
    )
    const worst = Math.max(...coding.decoding.cases.map(({ ratio }) => ratio))
    atMost('Decoding 1 MiB at (64, 22) with 21 wrong symbols, against erasures', 5, worst)
  }
  given(TENFOLD, (tenth, whole) => {
    const growth = ({ peakMemory, idleMemory }: CaseResult): number => peakMemory - idleMemory
    atMost('Latency for ten times the value, n = 16', 11, whole.service.medianMs / tenth.service.medianMs)
    atMost('Memory above idle for ten times the value, n = 16', 11, growth(whole) / growth(tenth))
  })
  if (log !== undefined) {
    const { perSecond } = log.service
    add("The log's entries a second (an aim)", 'at least 10,000', figure(perSecond), perSecond >= 10_000)
  }
  return rows.length > 0 ? table(['Measure', 'Target', 'Measured', 'Verdict'], rows) : ''
}
