/** What is measured on real links. */
import type { Protocol } from '../protocols/core/group.ts'

export const SIZES = [250, 250_000, 1_750_000]
const [SMALL, MEDIUM, LARGE] = SIZES
export const ROUND_TRIP_MS = 100

export interface Setting {
  /** The code in this folder, the earlier commit that it is compared with, or the `etcd` on the PATH. */
  readonly build: 'present' | 'baseline' | 'etcd'
  readonly protocol: Protocol
  readonly n: number
  /** Unset for the build's default. */
  readonly streams?: 'shared'
  readonly store: boolean
  /** How many members never start. */
  readonly down: number
  /** Added to every link by a proxy. */
  readonly roundTripMs: number
}

/** Every member proposes in `count` instances, `atOnce` at a time. */
export interface Decisions {
  readonly kind: 'decisions'
  readonly size: number
  readonly count: number
  readonly atOnce: number
}

/** `callers` append for `seconds`, each awaiting one entry before its next. They are dealt to the members. */
export interface Appends {
  readonly kind: 'appends'
  readonly size: number
  readonly seconds: number
  readonly callers: number
}

/** One turn of work. */
export type Load = Decisions | Appends

/** Committees that run at the same time and take turns at the same loads, so that drift hits all alike. */
export interface Comparison {
  readonly sides: Readonly<Record<string, Setting>>
  /** The sides run one after another instead. An idle committee of 16 would take CPU from the one at work. */
  readonly apart?: true
  /** Run once by each side, to get its code compiled. */
  readonly warmUp: Load
  /** Each gets one more turn to warm up, and then the timed ones. */
  readonly loads: Readonly<Record<string, Load>>
}

/** As `ocior run` runs a member. */
const deployed = (n: number, changes?: Partial<Setting>): Setting => ({
  ...{ build: 'present', protocol: 'hash', n, store: true, down: 0, roundTripMs: 0 },
  ...changes,
})

const bothBuilds = (n: number, changes?: Partial<Setting>): Record<string, Setting> => ({
  baseline: deployed(n, { ...changes, build: 'baseline' }),
  default: deployed(n, changes),
})

const decisions = (size: number, count: number, atOnce = 1): Load => ({
  kind: 'decisions',
  size,
  count,
  atOnce,
})
const appends = (size: number, seconds: number, callers: number): Load => ({
  kind: 'appends',
  size,
  seconds,
  callers,
})

const FAR = { roundTripMs: ROUND_TRIP_MS }

export const COMPARISONS: Readonly<Record<string, Comparison>> = {
  n4: {
    sides: bothBuilds(4),
    warmUp: decisions(SMALL, 240, 4),
    loads: {
      '250B': decisions(SMALL, 30),
      '64-at-once': decisions(SMALL, 192, 64),
      '250KB': decisions(MEDIUM, 10),
      '1.75MB': decisions(LARGE, 4),
    },
  },
  'n4-far': {
    sides: { ...bothBuilds(4, FAR), shared: deployed(4, { ...FAR, streams: 'shared' }) },
    warmUp: decisions(SMALL, 96, 32),
    loads: { '250B': decisions(SMALL, 3) },
  },
  'n4-down': {
    sides: bothBuilds(4, { down: 1 }),
    warmUp: decisions(SMALL, 240, 4),
    loads: { '250B': decisions(SMALL, 30) },
  },
  n16: {
    sides: {
      baseline: deployed(16, { build: 'baseline', streams: 'shared', store: false }),
      'no-store': deployed(16, { store: false }),
      default: deployed(16),
      shared: deployed(16, { streams: 'shared', store: false }),
    },
    apart: true,
    warmUp: decisions(SMALL, 40, 2),
    loads: { '250B': decisions(SMALL, 7), '250KB': decisions(MEDIUM, 3), '1.75MB': decisions(LARGE, 1) },
  },
  'n16-far': {
    sides: { default: deployed(16, FAR) },
    warmUp: decisions(SMALL, 32, 8),
    loads: { '250B': decisions(SMALL, 3) },
  },
  protocols: {
    sides: {
      relaxed: deployed(16, { protocol: 'relaxed' }),
      recursive: deployed(16, { protocol: 'recursive' }),
    },
    apart: true,
    warmUp: decisions(SMALL, 10, 2),
    loads: { '250B': decisions(SMALL, 2), '250KB': decisions(MEDIUM, 1) },
  },
  log4: {
    sides: bothBuilds(4),
    warmUp: appends(SMALL, 3, 1024),
    loads: { '250B': appends(SMALL, 2, 8192), '100KB': appends(100_000, 1, 256) },
  },
  'log4-callers': {
    sides: { ...bothBuilds(4), etcd: deployed(4, { build: 'etcd' }) },
    warmUp: appends(SMALL, 4, 256),
    loads: { '256': appends(SMALL, 1.5, 256) },
  },
  'log4-far': {
    sides: { loopback: deployed(4), default: deployed(4, FAR) },
    warmUp: appends(SMALL, 2, 8192),
    loads: { '250B': appends(SMALL, 3, 32_768) },
  },
  'log4-alone': {
    sides: bothBuilds(4, FAR),
    warmUp: appends(SMALL, 4, 64),
    loads: { '250B': appends(SMALL, 1.2, 1) },
  },
  log16: {
    sides: bothBuilds(16),
    apart: true,
    warmUp: appends(SMALL, 5, 1024),
    loads: { '250B': appends(SMALL, 2, 6144) },
  },
}

/** Such as `n16/250KB`. */
export const ROWS = Object.entries(COMPARISONS).flatMap(([name, { loads }]) =>
  Object.keys(loads).map((load) => `${name}/${load}`),
)

/** The load with `scale` times the work, and never none. */
export function scaled(load: Load, scale: number): Load {
  if (load.kind === 'appends') return { ...load, seconds: load.seconds * scale }
  return { ...load, count: Math.ceil(load.count * scale) }
}
