/** One figure over time. */
import uPlot from 'uplot'
import { byId, show } from './dom.ts'

const HEIGHT = 150
const SHORTEST_SPAN_S = 60

const clock = (seconds: number): string => new Date(1000 * seconds).toLocaleTimeString('en-GB')

/** Read at each drawing, so that the chart follows the light or dark scheme. */
const colour = (name: string) => (): string => getComputedStyle(document.body).getPropertyValue(name)

export class Chart {
  private readonly plot: uPlot

  /** The note beside the title says `about`, or the value under the pointer. */
  constructor(id: string, about: string, describe: (value: number) => string) {
    const axis = { stroke: colour('--faint'), font: '11px system-ui, sans-serif', ticks: { show: false } }
    const note = ({ cursor: { idx }, data: [times, values] }: uPlot): void => {
      const value = idx == null ? undefined : values[idx]
      show(`${id}-note`, idx == null || value == null ? about : `${describe(value)} at ${clock(times[idx])}`)
    }
    const options: uPlot.Options = {
      width: 300,
      height: HEIGHT,
      padding: [8, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false } },
      scales: {
        x: { range: (_, first, last) => [Math.min(first, last - SHORTEST_SPAN_S), last] },
        y: { range: (_, __, most) => [0, 1.15 * (most || 1)] },
      },
      axes: [
        { ...axis, size: 26, space: 64, grid: { show: false }, values: (_, times) => times.map(clock) },
        {
          ...axis,
          size: 58,
          grid: { stroke: colour('--line'), width: 1 },
          values: (_, all) => all.map(describe),
        },
      ],
      series: [{}, { stroke: colour('--accent'), fill: colour('--wash'), width: 2, points: { show: false } }],
      hooks: { setCursor: [note] },
    }
    const box = byId(id)
    this.plot = new uPlot(options, [[], []], box)
    show(`${id}-note`, about)
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => this.plot.redraw())
    new ResizeObserver(
      () => box.clientWidth > 0 && this.plot.setSize({ width: box.clientWidth, height: HEIGHT }),
    ).observe(box)
  }

  draw(times: number[], values: (number | null)[]): void {
    this.plot.setData([times, values])
  }
}
