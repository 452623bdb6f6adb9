/** The tables of docs/performance.md, by the name of the marker that each goes between. */
import { BASELINE } from './baseline.ts'
import { ROUND_TRIP_MS, SIZES } from './cases.ts'
import type { CodingReport } from './coding.ts'
import type { Measurement } from './compare.ts'
import { bytes, figure, table, times } from './format.ts'
import type { Peers } from './page.ts'
import { find, type Results } from './results.ts'
import { simulatedTables } from './simulated-tables.ts'

type Cell = string | number

export const SIZE_ROWS = ['n16/250B', 'n16/250KB', 'n16/1.75MB']
export const SIZE_SIDES = {
  baseline: `${BASELINE}, shared streams, no store`,
  shared: 'Shared streams, no store',
  'no-store': 'Default streams, no store',
  default: 'Default streams and a store',
}

export const cpuMs = (one: Measurement | undefined): number | undefined =>
  one?.cost && 1000 * one.cost.cpuSeconds

/** Tables leave out what a run of some rows has not measured. */
export function tables(results: Results, peers: Peers): Record<string, string> {
  const { date, machine, loadAverage, coding, simulated } = results
  const all = {
    machine: `Measured on ${date}, on ${machine}. The load average before the run was ${loadAverage.toFixed(1)}.`,
    defaults: decisionsTable(results),
    log: logTable(results),
    callers: callersTable(results),
    'far-log': farLogText(results),
    cpu: cpuTable(results),
    'round-trips': roundTripsTable(results),
    protocols: protocolsTable(results),
    ratios: peersTable(results, peers),
    coding: coding && codingTable(coding),
    ...(simulated && simulatedTables(simulated)),
  }
  return Object.fromEntries(Object.entries(all).flatMap(([name, text]) => (text ? [[name, text]] : [])))
}

function ratio(value: number | undefined, to: number | undefined): string {
  return value === undefined || to === undefined ? '' : times(value / to)
}

/** A line for each of these rows and sides that was measured. */
function tableOf(
  results: Results,
  head: string[],
  lines: [row: string, side: string][],
  cells: (one: Measurement) => Cell[],
): string {
  const found = lines.flatMap(([row, side]) => find(results, row, side) ?? [])
  return found.length === 0 ? '' : table(head, found.map(cells))
}

const byDefault = (...rows: string[]) => rows.map((row): [string, string] => [row, 'default'])
const members = ({ setting: { n, down } }: Measurement): string => (down > 0 ? `${n}, ${down} down` : `${n}`)
const links = ({ setting: { roundTripMs } }: Measurement): string =>
  roundTripMs > 0 ? `${roundTripMs} ms` : 'Loopback'
const atOnce = ({ load }: Measurement): number => (load.kind === 'decisions' ? load.atOnce : load.callers)
const costs = (one: Measurement): Cell[] =>
  one.cost ? [cpuMs(one) ?? '', bytes(one.cost.bytes), bytes(one.cost.peakMemory)] : []

function decisionsTable(results: Results): string {
  const head = ['Members', 'Links', 'Value', 'At once', 'Median ms', 'p99 ms', 'Decisions a second']
  const four = ['n4/250B', 'n4-far/250B', 'n4/64-at-once', 'n4-down/250B', 'n4/250KB', 'n4/1.75MB']
  const lines = byDefault(...four, 'n16/250B', 'n16-far/250B', 'n16/250KB', 'n16/1.75MB')
  return tableOf(results, [...head, `÷ ${BASELINE}`, 'CPU ms', 'Sent', 'Peak memory'], lines, (one) => {
    // At n = 16 the baseline runs with other options.
    const before = four.includes(one.row) ? find(results, one.row, 'baseline') : undefined
    return [
      ...[
        members(one),
        links(one),
        bytes(one.load.size),
        atOnce(one),
        one.medianMs,
        one.p99Ms,
        one.perSecond,
      ],
      ...[ratio(one.perSecond, before?.perSecond), ...costs(one)],
    ]
  })
}

/** How often an entry's bytes reach each member other than its author. */
function copies(one: Measurement | undefined): Cell {
  return one?.cost ? one.cost.bytes / one.load.size / (one.setting.n - 1) : ''
}

function logTable(results: Results): string {
  const head = ['Members', 'Links', 'Entry', 'Callers', 'Median ms', 'Entries a second', `÷ ${BASELINE}`]
  const lines = byDefault('log4/250B', 'log4-far/250B', 'log4/100KB', 'log16/250B')
  return tableOf(results, [...head, 'Copies', `Copies at ${BASELINE}`, 'Peak memory'], lines, (one) => {
    const before = find(results, one.row, 'baseline')
    return [
      ...[members(one), links(one), bytes(one.load.size), atOnce(one), one.medianMs, one.perSecond],
      ...[
        ratio(one.perSecond, before?.perSecond),
        copies(one),
        copies(before),
        bytes(one.cost?.peakMemory ?? 0),
      ],
    ]
  })
}

function callersTable(results: Results): string {
  const row = 'log4-callers/256'
  const names: Record<string, string> = {
    default: 'The log',
    baseline: `The log at ${BASELINE}`,
    etcd: `etcd ${results.etcd}`,
  }
  const head = ['256 callers, 4 members', 'Median ms', 'p99 ms', 'Entries a second', `÷ ${BASELINE}`]
  return tableOf(
    results,
    head,
    Object.keys(names).map((side) => [row, side]),
    (one) => [
      ...[names[one.side], one.medianMs, one.p99Ms, one.perSecond],
      ratio(one.perSecond, find(results, row, 'baseline')?.perSecond),
    ],
  )
}

function farLogText(results: Results): string {
  const [far, near] = ['default', 'loopback'].map((side) => find(results, 'log4-far/250B', side))
  const [alone, before] = ['default', 'baseline'].map((side) => find(results, 'log4-alone/250B', side))
  const delays = ({ medianMs }: Measurement): string => figure(medianMs / (ROUND_TRIP_MS / 2))
  const sentences = [
    far &&
      near &&
      `With ${figure(atOnce(far))} callers, the rate at ${ROUND_TRIP_MS} ms is ${ratio(far.perSecond, near.perSecond)} that on loopback.`,
    alone &&
      `One append alone takes ${figure(alone.medianMs)} ms at ${ROUND_TRIP_MS} ms, which is ${delays(alone)} one-way delays.`,
    before && `At ${BASELINE} it takes ${delays(before)} delays.`,
  ]
  return sentences.filter(Boolean).join('\n')
}

function cpuTable(results: Results): string {
  const rows = SIZE_ROWS.filter((name) => results.measurements.some(({ row }) => row === name))
  if (rows.length === 0) return ''
  const cpu = (row: string, side: string) => cpuMs(find(results, row, side))
  const against = (side: string, other: string) => rows.map((row) => ratio(cpu(row, side), cpu(row, other)))
  const sides = Object.entries(SIZE_SIDES)
  return table(
    ['CPU per decision, 16 members', ...rows.map((row) => bytes(SIZES[SIZE_ROWS.indexOf(row)]))],
    [
      ...sides.map(([side, name]) => [`${name}, ms`, ...rows.map((row) => cpu(row, side) ?? '')]),
      ...sides.slice(1).map(([side, name]) => [`${name} ÷ ${BASELINE}`, ...against(side, 'baseline')]),
      ['Default streams ÷ shared streams', ...against('no-store', 'shared')],
    ].filter(([, ...cells]) => cells.some((cell) => cell !== '')),
  )
}

function roundTripsTable(results: Results): string {
  const names: Record<string, string> = {
    default: 'Default streams',
    shared: 'Shared streams',
    baseline: `Default streams at ${BASELINE}`,
  }
  const head = [`4 members with stores, ${ROUND_TRIP_MS} ms`, 'Median ms', 'Round trips']
  return tableOf(
    results,
    head,
    Object.keys(names).map((side) => ['n4-far/250B', side]),
    (one) => [...[names[one.side], one.medianMs, (one.medianMs / ROUND_TRIP_MS).toFixed(1)]],
  )
}

function protocolsTable(results: Results): string {
  const lines = ['250B', '250KB'].flatMap((size): [string, string][] => [
    [`n16/${size}`, 'default'],
    [`protocols/${size}`, 'relaxed'],
    [`protocols/${size}`, 'recursive'],
  ])
  const head = ['Protocol', 'Value', 'Median ms', 'CPU ms', 'Sent', 'Peak memory']
  return tableOf(results, head, lines, (one) => [
    `\`${one.setting.protocol}\``,
    bytes(one.load.size),
    one.medianMs,
    ...costs(one),
  ])
}

/** Ours over the baseline's in this run, divided by the peer's over the baseline's in theirs. */
function peersTable(results: Results, peers: Peers): string {
  const ours = SIZE_ROWS.flatMap((row) => {
    const [now, before] = ['no-store', 'baseline'].map((side) => cpuMs(find(results, row, side)))
    return now && before ? [now / before] : []
  })
  if (ours.length < SIZES.length) return ''
  return table(
    ['CPU with default streams and no store ÷ that of', ...SIZES.map(bytes)],
    [...peers].map(([name, theirs]) => [name, ...ours.map((value, at) => times(value / theirs[at]))]),
  )
}

function codingTable({ encoding, decoding }: CodingReport): string {
  const encodingRow = (name: string, { simdMs, plainMs, speedUp }: typeof encoding.reusing) => [
    ...[name, simdMs, 'Plain JavaScript', plainMs],
    `${times(speedUp)} as fast`,
  ]
  const worst = decoding.cases.reduce((a, b) => (b.ratio > a.ratio ? b : a))
  return table(
    ['For 1 MiB', 'ms', 'Against', 'ms', 'Ratio'],
    [
      encodingRow('Encoding at (16, 6), into reused memory', encoding.reusing),
      encodingRow('The same, allocating the symbols', encoding.allocating),
      [
        `Correcting ${decoding.wrong} wrong symbols at (64, 22), the worst of ${decoding.cases.length} placements`,
        ...[worst.correctionMs, 'Decoding from 22 parity symbols', worst.erasureMs],
        `${times(worst.ratio)} as long`,
      ],
    ],
  )
}
