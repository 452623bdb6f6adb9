/** Charts of lines or bars as SVG, each with a legend on the right. */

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

export interface LineChart {
  readonly title: string
  readonly x: Axis
  readonly y: Axis
  readonly lines: readonly Line[]
}

export interface BarChart {
  readonly title: string
  readonly x: string
  readonly y: Axis & { readonly linear: true }
  readonly groups: readonly string[]
  /** Each has a height in every group, and is drawn pale up to its `floor`. */
  readonly bars: readonly { name: string; colour: string; heights: readonly number[]; floor: number }[]
  /** Lines of text below the legend. */
  readonly note: readonly string[]
}

const [WIDTH, HEIGHT] = [860, 380]
const [LEFT, RIGHT, TOP, BOTTOM] = [84, 570, 48, 324]
const CENTRED = 'text-anchor="middle"'

export function drawLines({ title, x, y, lines }: LineChart): string {
  const points = lines.flatMap((line) => line.points)
  const xTicks = [...new Set(points.map(([value]) => value))].sort((a, b) => a - b)
  const across = scale(x, xTicks, LEFT + 16, RIGHT - 16)
  return frame(
    title,
    x.title,
    y,
    points.map(([, value]) => value),
    (up) => [
      ...xTicks.map((tick) => text(across(tick), BOTTOM + 20, x.label(tick), CENTRED)),
      ...lines.flatMap(({ name, colour, dashed, points }, row) => {
        const stroke = `fill="none" stroke="${colour}" stroke-width="2"${dashed ? ' stroke-dasharray="5 4"' : ''}`
        const places = points.map(([a, b]) => [across(a), up(b)])
        return [
          `<path d="M${places.join('L')}M${RIGHT + 16} ${TOP + 22 * row}h24" ${stroke}/>`,
          ...places.map(([a, b]) => `<circle cx="${a}" cy="${b}" r="3" fill="${colour}"/>`),
          text(RIGHT + 48, TOP + 22 * row + 4, name),
        ]
      }),
    ],
  )
}

export function drawBars({ title, x, y, groups, bars, note }: BarChart): string {
  const span = Math.floor((RIGHT - LEFT) / groups.length)
  const width = Math.floor(span / (bars.length + 0.6))
  const margin = (span - bars.length * width) / 2
  return frame(
    title,
    x,
    y,
    bars.flatMap(({ heights }) => heights),
    (up) => [
      ...groups.map((name, group) => text(LEFT + (group + 0.5) * span, BOTTOM + 20, name, CENTRED)),
      ...bars.flatMap(({ name, colour, heights, floor }, row) => [
        ...heights.flatMap((value, group) => {
          const left = LEFT + group * span + margin + row * width
          const pale = up(Math.min(floor, value))
          return [
            `<rect x="${left + 1}" y="${up(value)}" width="${width - 2}" height="${BOTTOM - up(value)}" fill="${colour}"/>`,
            `<path d="M${left + 2} ${pale + 1}h${width - 4}V${BOTTOM}H${left + 2}z" fill="#fff" opacity="0.6"/>`,
            text(left + width / 2, up(value) - 4, y.label(value), `${CENTRED} font-size="11"`),
          ]
        }),
        `<path d="M${RIGHT + 16} ${TOP + 22 * row}h24" stroke="${colour}" stroke-width="12"/>`,
        text(RIGHT + 48, TOP + 22 * row + 4, name),
      ]),
      ...note.map((words, row) => text(RIGHT + 16, TOP + 22 * (bars.length + 1) + 18 * row, words)),
    ],
  )
}

/** Titles, and a grid that spans `heights`, around what `draw` makes with the vertical scale. */
function frame(
  title: string,
  xTitle: string,
  y: Axis,
  heights: number[],
  draw: (up: (value: number) => number) => string[],
): string {
  const ticks = y.linear ? evenTicks(Math.max(...heights)) : decades(heights)
  const up = scale(y, ticks, BOTTOM, TOP)
  const parts = [
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${HEIGHT}" fill="#fff"/>`,
    text(LEFT, 26, title, 'font-size="15" font-weight="bold"'),
    text((LEFT + RIGHT) / 2, HEIGHT - 14, xTitle, CENTRED),
    text(-(TOP + BOTTOM) / 2, 18, y.title, `${CENTRED} transform="rotate(-90)"`),
    ...ticks.flatMap((tick) => [
      `<path d="M${LEFT} ${up(tick)}H${RIGHT}" stroke="#ddd"/>`,
      text(LEFT - 8, up(tick) + 4, y.label(tick), 'text-anchor="end"'),
    ]),
    ...draw(up),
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
