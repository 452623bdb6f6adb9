/** The plots of docs/performance.md, by the name of their file. */
import { PROTOCOLS, type Protocol } from '../protocols/core/group.ts'
import { variations } from './cases.ts'
import { type Axis, drawChart, type Line } from './chart.ts'
import { bytes, figure } from './format.ts'
import type { Results } from './results.ts'
import { PEER_SIZES } from './targets.ts'

/** They stay apart for readers who are colour-blind. */
const COLOURS: Record<Protocol, string> = { hash: '#0072b2', relaxed: '#009e73', recursive: '#d55e00' }

const VALUE_SIZE: Axis = { title: 'Size of a value', label: bytes }
const MEMBERS: Axis = { title: 'Members', label: figure }

/** A line for each protocol. With a `note` they are dashed. */
function lines<Row extends { protocol: Protocol }>(
  rows: Row[],
  point: (row: Row) => [number, number],
  note?: string,
): Line[] {
  return PROTOCOLS.map((protocol) => ({
    name: note ? `${protocol}, ${note}` : protocol,
    colour: COLOURS[protocol],
    dashed: note !== undefined,
    points: rows.filter((row) => row.protocol === protocol).map(point),
  })).filter(({ points }) => points.length > 0)
}

export function plots({ cases, simulated }: Required<Results>): Record<string, string> {
  const { sweep, byNodes, bySize, regional } = simulated
  const plain = cases.filter(
    (one) => one.n === 16 && variations(one).length === 0 && PEER_SIZES.includes(one.size),
  )
  return {
    'performance-cpu': drawChart({
      title: 'CPU per decision at n = 16, on loopback',
      x: VALUE_SIZE,
      y: { title: 'CPU ms, summed over the members', label: figure, linear: true },
      lines: [
        ...lines(plain, ({ size, service }) => [size, 1000 * service.cpuSeconds]),
        ...lines(plain, ({ size, floor }) => [size, 1000 * floor.cpuSeconds], 'floor'),
      ],
    }),
    'performance-members': drawChart({
      title: `Simulated: bytes per decision with values of ${bytes(sweep.sizePair[0])}`,
      x: MEMBERS,
      y: { title: 'Bytes sent in all', label: bytes },
      lines: lines(byNodes, ({ n, quiet }) => [n, quiet.bytes]),
    }),
    'performance-sizes': drawChart({
      title: `Simulated: bytes per decision against n·|w|, at n = ${sweep.sizesAt}`,
      x: VALUE_SIZE,
      y: { title: 'Bytes sent ÷ n·|w|', label: figure },
      lines: lines(bySize, ({ size, bytes }) => [size, bytes / (sweep.sizesAt * size)]),
    }),
    'performance-regions': drawChart({
      title: 'Simulated: latency over 13 regions',
      x: MEMBERS,
      y: { title: 'Milliseconds to the last decision', label: figure, linear: true },
      lines: [
        ...lines(regional, ({ n, quietMs }) => [n, quietMs]),
        ...lines(regional, ({ n, faultyMs }) => [n, faultyMs], 't silent'),
      ],
    }),
  }
}
