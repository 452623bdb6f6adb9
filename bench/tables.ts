/** The tables of docs/performance.md, by the name of the marker that each goes between. */
import { PROTOCOLS, type Protocol } from '../protocols/core/group.ts'
import type { CaseResult } from './agreement.ts'
import { caseName, variations } from './cases.ts'
import type { CodingReport } from './coding.ts'
import { bytes, figure, table, times } from './format.ts'
import type { LogResult } from './log.ts'
import { ONE_WAY_MS } from './regions.ts'
import type { Results } from './results.ts'
import type { Simulated } from './simulated.ts'
import { PEER_SIZES, type Peers, plainCase, targetsTable } from './targets.ts'

/** The two terms of each protocol's communication in the paper's Table I, without |w|, κ and log q. */
const TERMS: Record<Protocol, (n: number) => { growing: number; fixed: number }> = {
  hash: (n) => ({ growing: n, fixed: n ** 3 }),
  relaxed: (n) => ({ growing: n, fixed: n ** 2 * Math.log2(n) }),
  recursive: (n) => ({ growing: n * Math.log2(n), fixed: n ** 2 }),
}

export function tables(results: Results, peers: Peers): Record<string, string> {
  const { date, machine, loadAverage, cases, log, coding, simulated } = results
  const all = {
    machine: `Measured on ${date}, on ${machine}. The load average before the run was ${loadAverage.toFixed(1)}.`,
    targets: targetsTable(results, peers),
    cases: cases.length > 0 && casesTable(cases),
    ratios: ratiosTable(cases, peers),
    log: log && logTable(log),
    coding: coding && codingTable(coding),
    nodes: simulated && nodesTable(simulated),
    sizes: simulated && sizesTable(simulated),
    regions: simulated && regionsTable(simulated),
  }
  return Object.fromEntries(Object.entries(all).flatMap(([name, text]) => (text ? [[name, text]] : [])))
}

function casesTable(cases: CaseResult[]): string {
  const head = ['Protocol', 'n', 'Value', 'Setting', 'Samples', 'Median ms', 'p99 ms', 'CPU ms', 'Sent']
  return table(
    [...head, 'Peak memory', 'Floor: median ms', 'Floor: CPU ms', 'CPU ÷ floor'],
    cases.map((one) => {
      const { service, floor } = one
      return [
        ...[`\`${one.protocol}\``, one.n, bytes(one.size), variations(one).join(', ')],
        ...[service.samples, service.medianMs, service.p99Ms, 1000 * service.cpuSeconds],
        ...[bytes(service.bytes), bytes(one.peakMemory), floor.medianMs, 1000 * floor.cpuSeconds],
        times(service.cpuSeconds / floor.cpuSeconds),
      ]
    }),
  )
}

function ratiosTable(cases: CaseResult[], peers: Peers): string | undefined {
  const ours = PEER_SIZES.flatMap((size) => cases.find((one) => caseName(one) === plainCase(size)) ?? [])
  if (ours.length === 0) return undefined
  const ratio = ({ size, service }: CaseResult, theirs: ReadonlyMap<number, number>): string =>
    times(service.cpuSeconds / (theirs.get(size) ?? Number.NaN))
  return table(
    ['CPU of `hash` ÷ that of', ...ours.map(({ size }) => bytes(size))],
    [...peers].map(([name, theirs]) => [name, ...ours.map((one) => ratio(one, theirs))]),
  )
}

function logTable({ entries, slots, service, floor, peakMemory, ...log }: LogResult): string {
  const rates = table(
    ['', 'Entries a second', 'CPU µs per entry'],
    [
      ['The log', service.perSecond, 1e6 * service.cpuSeconds],
      ['Its floor', floor.perSecond, 1e6 * floor.cpuSeconds],
    ],
  )
  const run = `${figure(entries)} entries took ${slots} agreements and ${bytes(log.bytes)}`
  return `${rates}\n\nWith ${figure(log.waiting)} appends waiting at each member, ${run}. Peak memory was ${bytes(peakMemory)}.`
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

function nodesTable({ byNodes }: Simulated): string {
  const head = ['Protocol', 'n', 'Messages', 'Fixed bytes', '÷ term', 'Bytes per byte', '÷ term']
  return table(
    [...head, 'Delays', 'Coins', 'Delays, t silent', 'Coins, t silent'],
    byNodes.map(({ protocol, n, quiet, bytesPerByte, faulty }) => {
      const { fixed, growing } = TERMS[protocol](n)
      return [
        ...[`\`${protocol}\``, n, quiet.messages, bytes(quiet.bytes), quiet.bytes / fixed],
        ...[bytesPerByte, bytesPerByte / growing, quiet.delays, quiet.coins],
        ...[faulty?.delays ?? '', faulty?.coins ?? ''],
      ]
    }),
  )
}

function sizesTable({ sweep, bySize }: Simulated): string {
  return table(
    [`Bytes sent at n = ${sweep.sizesAt}, for a value of`, ...sweep.sizes.map(bytes)],
    PROTOCOLS.map((protocol) => [
      `\`${protocol}\``,
      ...bySize.filter((row) => row.protocol === protocol).map((row) => bytes(row.bytes)),
    ]),
  )
}

function regionsTable({ sweep, regional }: Simulated): string {
  const between = ONE_WAY_MS.flatMap((row, region) => row.slice(region + 1)).map((ms) => 2 * ms)
  const mean = between.reduce((sum, ms) => sum + ms) / between.length
  const latencies = table(
    ['Protocol', 'n', 'Simulated ms', 'With t silent'],
    regional.map(({ protocol, n, quietMs, faultyMs }) => [`\`${protocol}\``, n, quietMs, faultyMs]),
  )
  const range = `${Math.min(...between)} to ${Math.max(...between)} ms, ${figure(mean)} on average`
  return `Round trips between regions are ${range}. Each figure is the mean of ${sweep.runs} seeds.\n\n${latencies}`
}
