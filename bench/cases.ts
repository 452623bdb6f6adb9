/** What is measured on real links. Every protocol, size and setting appears, but not every combination. */
import type { Protocol } from '../protocols/core/group.ts'
import type { StreamMode } from '../src/network/outbox.ts'

export const SMALL = 250
export const MEDIUM = 250_000
export const LARGE = 1_750_000
export const ROUND_TRIP_MS = 100

export interface Setting {
  readonly protocol: Protocol
  readonly n: number
  readonly streams: StreamMode
  readonly store: boolean
  /** How many members never start. */
  readonly crashed: number
  /** Added to every link by a proxy. */
  readonly roundTripMs: number
}

export interface Case extends Setting {
  readonly size: number
  /** How many are timed. */
  readonly decisions: number
  /** How many go before those. */
  readonly warmUp: number
}

/** The cases of one series share their processes. Sizes rise, so each case sets its own peak of memory. */
export type Series = readonly Case[]

type Run = [size: number, decisions: number, warmUp: number]

export const PLAIN = {
  protocol: 'hash',
  streams: 'shared',
  store: false,
  crashed: 0,
  roundTripMs: 0,
} as const

function series(setting: Partial<Setting> & { n: number }, ...runs: Run[]): Series {
  return runs.map(([size, decisions, warmUp]) => ({ ...PLAIN, ...setting, size, decisions, warmUp }))
}

export const MATRIX: readonly Series[] = [
  series({ n: 4 }, [SMALL, 300, 300], [MEDIUM, 90, 20], [LARGE, 30, 5]),
  series({ n: 4, store: true }, [SMALL, 300, 300], [MEDIUM, 90, 20], [LARGE, 30, 5]),
  series({ n: 4, streams: 'tuple' }, [SMALL, 90, 90]),
  series({ n: 4, crashed: 1 }, [SMALL, 300, 300]),
  series({ n: 4, protocol: 'recursive' }, [SMALL, 150, 150], [MEDIUM, 30, 10], [LARGE, 15, 3]),
  series({ n: 4, roundTripMs: ROUND_TRIP_MS }, [SMALL, 15, 3]),
  series({ n: 4, roundTripMs: ROUND_TRIP_MS, streams: 'tuple' }, [SMALL, 15, 3]),
  series({ n: 16 }, [SMALL, 45, 120], [LARGE / 10, 15, 8], [MEDIUM, 21, 3], [LARGE, 15, 3]),
  series({ n: 16, store: true }, [SMALL, 21, 30], [MEDIUM, 12, 3]),
  series({ n: 16, streams: 'tuple' }, [SMALL, 6, 4]),
  series({ n: 16, crashed: 5 }, [SMALL, 30, 40], [MEDIUM, 15, 3]),
  series({ n: 16, protocol: 'relaxed' }, [SMALL, 21, 30], [MEDIUM, 9, 2]),
  series({ n: 16, protocol: 'recursive' }, [SMALL, 21, 20], [MEDIUM, 6, 2]),
  series({ n: 31 }, [SMALL, 9, 9], [MEDIUM, 6, 1], [LARGE, 3, 1]),
]

export function sizeName(bytes: number): string {
  if (bytes >= 1e6) return `${bytes / 1e6}MB`
  return bytes >= 1e3 ? `${bytes / 1e3}KB` : `${bytes}B`
}

/** What sets a case apart from the plain setting. */
export function variations({ streams, store, crashed, roundTripMs }: Setting): string[] {
  const words = [streams === 'tuple' && 'tuple', store && 'store', crashed > 0 && 'crashed']
  return [...words, roundTripMs > 0 && `${roundTripMs}ms`].filter((word) => word !== false)
}

/** Such as `hash/16/250KB/store`. */
export function caseName(one: Setting & { size: number }): string {
  return [one.protocol, one.n, sizeName(one.size), ...variations(one)].join('/')
}
