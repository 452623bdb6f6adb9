/** A line chart as SVG, with its lines named in a legend on the right. */

export interface Axis {
  readonly title: string
  readonly label: (value: number) => string
  /** Logarithmic unless set. A linear axis starts at zero. */
  readonly linear?: boolean
}

export interface Line {
  readonly name: string
  readonly colour: string
  readonly dashed?: boolean
  readonly points: readonly (readonly [x: number, y: number])[]
}

export interface Chart {
  readonly title: string
  readonly x: Axis
  readonly y: Axis
  readonly lines: readonly Line[]
}

const [WIDTH, HEIGHT] = [760, 380]
const [LEFT, RIGHT, TOP, BOTTOM] = [84, 570, 48, 324]

export function drawChart({ title, x, y, lines }: Chart): string {
  const points = lines.flatMap((line) => line.points)
  const xTicks = [...new Set(points.map(([value]) => value))].sort((a, b) => a - b)
  const heights = points.map(([, value]) => value)
  const yTicks = y.linear ? evenTicks(Math.max(...heights)) : decades(heights)
  const across = scale(x, xTicks, LEFT + 16, RIGHT - 16)
  const up = scale(y, yTicks, BOTTOM, TOP)

  const parts = [
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(LEFT, 26, title, 'font-size="15" font-weight="bold"'),
    text((LEFT + RIGHT) / 2, HEIGHT - 14, x.title, 'text-anchor="middle"'),
    text(-(TOP + BOTTOM) / 2, 18, y.title, 'text-anchor="middle" transform="rotate(-90)"'),
    ...xTicks.map((tick) => text(across(tick), BOTTOM + 20, x.label(tick), 'text-anchor="middle"')),
    ...yTicks.flatMap((tick) => [
      `<path d="M${LEFT} ${up(tick)}H${RIGHT}" stroke="#ddd"/>`,
      text(LEFT - 8, up(tick) + 4, y.label(tick), 'text-anchor="end"'),
    ]),
    ...lines.flatMap(({ name, colour, dashed, points }, row) => {
      const stroke = `fill="none" stroke="${colour}" stroke-width="2"${dashed ? ' stroke-dasharray="5 4"' : ''}`
      const places = points.map(([a, b]) => [across(a), up(b)])
      return [
        `<path d="M${places.join('L')}M${RIGHT + 16} ${TOP + 22 * row}h24" ${stroke}/>`,
        ...places.map(([a, b]) => `<circle cx="${a}" cy="${b}" r="3" fill="${colour}"/>`),
        text(RIGHT + 48, TOP + 22 * row + 4, name),
      ]
    }),
  ]
  const size = `width="${WIDTH}" height="${HEIGHT}" viewBox="0 0 ${WIDTH} ${HEIGHT}"`
  const font = 'font-family="sans-serif" font-size="13" fill="#222"'
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} ${font}>\n${parts.join('\n')}\n</svg>\n`
}

function text(x: number, y: number, words: string, style = ''): string {
  return `<text x="${x}" y="${y}"${style && ` ${style}`}>${words}</text>`
}

/** Puts the first tick at `from` and the last at `to`. */
function scale({ linear }: Axis, ticks: number[], from: number, to: number): (value: number) => number {
  const warp = linear ? (value: number) => value : Math.log
  const [low, high] = [warp(ticks[0]), warp(ticks[ticks.length - 1])]
  return (value) => Math.round(from + ((to - from) * (warp(value) - low)) / (high - low || 1))
}

function decades(values: number[]): number[] {
  const low = Math.floor(Math.log10(Math.min(...values)))
  const high = Math.ceil(Math.log10(Math.max(...values)))
  return Array.from({ length: high - low + 1 }, (_, at) => 10 ** (low + at))
}

function evenTicks(most: number): number[] {
  const unit = 10 ** Math.floor(Math.log10(most))
  const step = most / unit > 4 ? unit : unit / 2
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, at) => at * step)
}
