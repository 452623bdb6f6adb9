/** The plots of docs/performance.md. */
import { PROTOCOLS, type Protocol } from '../protocols/core/group.ts'
import { SIZES } from './cases.ts'
import { type Axis, drawBars, drawLines, type Line } from './chart.ts'
import { bytes, figure } from './format.ts'
import type { Plot } from './page.ts'
import { find, type Results } from './results.ts'
import { cpuMs, SIZE_ROWS, SIZE_SIDES } from './tables.ts'

/** They stay apart for readers who are colour-blind. */
const COLOURS: Record<Protocol, string> = { hash: '#0072b2', relaxed: '#009e73', recursive: '#d55e00' }
const BAR_COLOURS = ['#999999', '#56b4e9', '#0072b2', '#e69f00']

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

function plot(part: string, title: string, draw: (title: string) => string): Plot {
  return { part, file: `images/performance-${part}.svg`, title, svg: draw(title) }
}

/** `cpuOf` gives a side's CPU per decision at each of `SIZES`. */
export function cpuPlot(cpuOf: (side: string) => number[]): Plot {
  return plot('cpu', 'CPU per decision of 16 members, on loopback', (title) =>
    drawBars({
      title,
      x: 'Size of a value',
      y: { title: 'CPU ms, summed over the members', label: figure, linear: true },
      groups: SIZES.map(bytes),
      bars: Object.entries(SIZE_SIDES).map(([side, name], at) => {
        const heights = cpuOf(side)
        return { name, colour: BAR_COLOURS[at], heights, floor: heights[0] }
      }),
      note: [
        'The pale part of a bar is its floor: what',
        `a decision costs at ${bytes(SIZES[0])}. The members`,
        'vote and toss a coin however small the',
        'value is. The solid part is what a larger',
        'value adds.',
      ],
    }),
  )
}

export function plots(results: Results): Plot[] {
  const cpu = cpuPlot((side) => SIZE_ROWS.map((row) => cpuMs(find(results, row, side)) ?? 0))
  if (results.simulated === undefined) return [cpu]
  const { sweep, byNodes, regional } = results.simulated
  return [
    cpu,
    plot('nodes', `Simulated: bytes per decision with values of ${bytes(sweep.sizePair[0])}`, (title) =>
      drawLines({
        title,
        x: MEMBERS,
        y: { title: 'Bytes sent in all', label: bytes },
        lines: lines(byNodes, ({ n, quiet }) => [n, quiet.bytes]),
      }),
    ),
    plot('regions', 'Simulated: latency over 13 regions', (title) =>
      drawLines({
        title,
        x: MEMBERS,
        y: { title: 'Milliseconds to the last decision', label: figure, linear: true },
        lines: [
          ...lines(regional, ({ n, quietMs }) => [n, quietMs]),
          ...lines(regional, ({ n, faultyMs }) => [n, faultyMs], 't silent'),
        ],
      }),
    ),
  ]
}
