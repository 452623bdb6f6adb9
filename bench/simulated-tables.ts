/** The simulator's counts as tables, and what they say of the paper's Table I. */
import { PROTOCOLS, type Protocol } from '../protocols/core/group.ts'
import { BASELINE } from './baseline.ts'
import { bytes, figure, table } from './format.ts'
import { ONE_WAY_MS } from './regions.ts'
import type { Simulated } from './simulated.ts'

type Term = (n: number) => number

/** The terms of each protocol's row in Table I, without |w|, κ and log q. */
const TERMS: Record<Protocol, { growing: Term; fixed: Term; rounds: Term }> = {
  hash: { growing: (n) => n, fixed: (n) => n ** 3, rounds: () => 1 },
  relaxed: { growing: (n) => n, fixed: (n) => n ** 2 * Math.log2(n), rounds: () => 1 },
  recursive: { growing: (n) => n * Math.log2(n), fixed: (n) => n ** 2, rounds: Math.log2 },
}

export function simulatedTables(simulated: Simulated): Record<string, string> {
  return {
    counts: countsTable(simulated),
    'table-one': PROTOCOLS.map((protocol) => `- ${tableOneSentence(protocol, simulated)}`).join('\n'),
    nodes: nodesTable(simulated),
    regions: regionsTable(simulated),
  }
}

function countsTable({ sweep: { quietHash }, quietHash: { present, baseline } }: Simulated): string {
  const { nodes, size } = quietHash
  return table(
    [
      `\`hash\` without faults, ${nodes} members, ${size / 2 ** 20} MiB`,
      'Message delays',
      'Sent',
      'Sent ÷ n·\\|w\\|',
    ],
    Object.entries({ Now: present, [`At ${BASELINE}`]: baseline }).map(([name, counts]) => [
      ...[name, counts.delays, bytes(counts.bytes), counts.bytes / (nodes * size)],
    ]),
  )
}

/** A cost is taken to fit its term if, between the two largest n, it outgrows it by less than log n does. */
function tableOneSentence(protocol: Protocol, { byNodes }: Simulated): string {
  const [low, high] = byNodes.filter((row) => row.protocol === protocol).slice(-2)
  const { growing, fixed, rounds } = TERMS[protocol]
  const costs: [string, Term, (row: typeof low) => number][] = [
    ['bytes per byte', growing, (row) => row.bytesPerByte],
    ['fixed bytes', fixed, (row) => row.quiet.bytes],
    ['delays', rounds, (row) => row.quiet.delays],
    ['coins', rounds, (row) => row.quiet.coins],
  ]
  const limit = Math.log(high.n) / Math.log(low.n)
  const beyond = costs.filter(([, term, of]) => of(high) / term(high.n) > (limit * of(low)) / term(low.n))
  const range = `from n = ${low.n} to ${high.n}`
  if (beyond.length > 0) {
    const names = beyond.map(([name]) => name).join(' and ')
    return `The row of \`${protocol}\` does not hold here: ${range}, its ${names} outgrow their term by more than a factor of log n would.`
  }
  const constant = figure(high.bytesPerByte / growing(high.n))
  return `The row of \`${protocol}\` holds: ${range}, bytes, delays and coins all fit their terms, and the constant of the term with \\|w\\| is ${constant}.`
}

function nodesTable({ byNodes }: Simulated): string {
  const head = ['Protocol', 'n', 'Messages', 'Fixed bytes', '÷ term', 'Bytes per byte', '÷ term']
  return table(
    [...head, 'Delays', 'Coins', 'Delays, t silent', 'Coins, t silent'],
    byNodes.map(({ protocol, n, quiet, bytesPerByte, faulty }) => {
      const { fixed, growing } = TERMS[protocol]
      return [
        ...[`\`${protocol}\``, n, quiet.messages, bytes(quiet.bytes), quiet.bytes / fixed(n)],
        ...[bytesPerByte, bytesPerByte / growing(n), quiet.delays, quiet.coins],
        ...[faulty?.delays ?? '', faulty?.coins ?? ''],
      ]
    }),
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
