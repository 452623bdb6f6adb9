/** One run as SVG: a row for each member, a badge if it leads, its phases as bars, and a diamond where it decides. */
import { range } from './collections.ts'
import { electedLeaders, leafLeaders } from './leaders.ts'
import { barsOf, leaderLabel, PHASE_ORDER, type Phase } from './phases.ts'
import { amount, outcome, setting } from './report.ts'
import type { Run } from './run.ts'
import { winnerOf } from './wins.ts'

const WIDTH = 920
const MARGIN = 28
const LEFT = 190
const BADGE = { x: 108, width: 74 }
const RIGHT = WIDTH - MARGIN - 8
const TOP = 92

const COLOURS: Record<Phase, string> = {
  dispersal: '#4f83e3',
  proposal: '#4f83e3',
  multicast: '#45b5d8',
  election: '#8d6fdb',
  retrieval: '#45b5d8',
  'unique agreement': '#2fa99b',
  'reliable agreement': '#8d6fdb',
  'biased vote': '#f2b63d',
  'binary agreement': '#e8783c',
  recovery: '#5fb760',
  fetch: '#d663a0',
}

const STYLE = `
text { font: 12px Inter, system-ui, -apple-system, "Segoe UI", Helvetica, Arial, sans-serif; fill: #57606a }
.title { font-size: 18px; font-weight: 600; fill: #1f2328 }
.summary { font-size: 13px }
.winner { font-weight: 600; fill: #1f2328 }
.faulty { fill: #cf222e }
.inside { font-size: 10.5px; font-weight: 600; fill: #fff }
.badge { fill: #fff; stroke: #1f2328 }
.leader { font-size: 10.5px; font-weight: 600; fill: #1f2328; text-anchor: middle }
.grid { stroke: #e8ebef }
.lane { fill: #f3f5f8 }
.decision { fill: #1f2328; stroke: #fff; stroke-width: 1.5 }`

function tag(name: string, attributes: Record<string, string | number>, content?: string): string {
  const written = Object.entries(attributes).map(
    ([key, value]) => ` ${key}="${typeof value === 'number' ? Math.round(value * 10) / 10 : value}"`,
  )
  return `<${name}${written.join('')}${content === undefined ? '/>' : `>${content}</${name}>`}`
}

function diamond(x: number, y: number, radius: number): string {
  const d = `M${x.toFixed(1)} ${y - radius}l${radius} ${radius}-${radius} ${radius}-${radius}-${radius}z`
  return tag('path', { class: 'decision', d })
}

export function drawTimeline(run: Run): string {
  const { stage, referee, delays } = run
  const { n } = stage.committee
  const pitch = n <= 16 ? 30 : n <= 40 ? 20 : 14
  const thickness = Math.round(pitch * 0.66)
  const bottom = TOP + n * pitch
  const span = Math.max(delays, 1) * 1.04
  const xOf = (time: number): number => LEFT + (Math.min(time, span) / span) * (RIGHT - LEFT)
  const shown = new Set<Phase>()
  const badges = badgesOf(run)

  function row(member: number): string[] {
    const marks = referee.marks.filter((mark) => mark.member === member)
    const when = (what: string): number | undefined => marks.find((mark) => mark.what === what)?.time
    const middle = TOP + (member + 0.5) * pitch
    const box = (start: number, end: number) => ({
      x: xOf(start),
      y: middle - thickness / 2,
      width: Math.max(xOf(end) - xOf(start) - 1, 0.5),
      height: thickness,
      rx: 3,
    })
    const faulty = stage.faulty.has(member)
    const role = faulty ? 'faulty' : member === winnerOf(run) ? 'winner' : 'honest'
    const parts = [
      tag('text', { class: role, x: MARGIN, y: middle + 4 }, `member ${member}`),
      tag('rect', { class: 'lane', ...box(0, span) }),
    ]

    const badge = badges.get(member)
    if (badge !== undefined) {
      const height = Math.min(pitch - 2, 18)
      parts.push(tag('rect', { class: 'badge', ...BADGE, y: middle - height / 2, height, rx: height / 2 }))
      parts.push(tag('text', { class: 'leader', x: BADGE.x + BADGE.width / 2, y: middle + 3.8 }, badge))
    }

    let labelled = ''
    for (const { phase, label, start, end } of barsOf(stage.settings.protocol, marks, span)) {
      shown.add(phase)
      const shape = box(start, end)
      const hint = tag('title', {}, `${phase} ${label}`.trim())
      parts.push(tag('rect', { ...shape, fill: COLOURS[phase] }, hint))
      if (label === labelled || phase === 'biased vote' || shape.width < 6.4 * label.length + 10) continue
      labelled = label
      parts.push(tag('text', { class: 'inside', x: shape.x + 5, y: middle + 3.8 }, label))
    }

    const [corrupted, decided, restarted] = ['corrupted', 'decided', 'restarted'].map(when)
    if (faulty) {
      const shape = box(corrupted ?? 0, span)
      const text = corrupted === undefined ? 'faulty' : 'corrupted'
      parts.push(tag('rect', { ...shape, fill: 'url(#faulty)' }))
      if (shape.width > 70) parts.push(tag('text', { class: 'faulty', x: shape.x + 7, y: middle + 4 }, text))
    } else if (decided !== undefined) parts.push(diamond(xOf(decided), middle, thickness / 2))
    if (restarted !== undefined && restarted < span) {
      const line = { x: xOf(restarted), y: middle - pitch / 2, width: 2, height: pitch, fill: '#cf222e' }
      parts.push(tag('rect', line, tag('title', {}, 'restart')))
    }
    return parts
  }

  const step = tickStep(span)
  const axis = range(Math.floor(span / step) + 1).flatMap((tick) => {
    const x = xOf(tick * step)
    return [
      tag('line', { class: 'grid', x1: x, x2: x, y1: TOP - 4, y2: bottom + 4 }),
      tag('text', { x, y: bottom + 20, 'text-anchor': 'middle' }, amount(tick * step)),
    ]
  })
  const rows = range(n).flatMap(row)
  const height = bottom + 76
  const messages = [...run.traffic.values()].reduce((sum, traffic) => sum + traffic.messages, 0)
  const summary = `${setting(stage.settings)}, seed ${stage.settings.seed} · ${amount(messages)} messages`
  const stripes = `${tag('rect', { width: 7, height: 7, fill: '#fff1f0' })}${tag('rect', { width: 2, height: 7, fill: '#ffdcd9' })}`
  const pattern = { width: 7, height: 7, patternUnits: 'userSpaceOnUse', patternTransform: 'rotate(45)' }
  const parts = [
    tag('title', {}, `${outcome(run)}: ${summary}`),
    tag('style', {}, STYLE),
    tag('pattern', { id: 'faulty', ...pattern }, stripes),
    tag('rect', {
      x: 0.5,
      y: 0.5,
      width: WIDTH - 1,
      height: height - 1,
      rx: 10,
      fill: '#fff',
      stroke: '#d8dee4',
    }),
    tag('text', { class: 'title', x: MARGIN, y: 42 }, outcome(run)),
    tag('text', { class: 'summary', x: MARGIN, y: 64 }, summary),
    ...axis,
    tag('text', { x: MARGIN, y: bottom + 20 }, 'delays'),
    ...rows,
    ...legend(shown, bottom + 50),
  ]
  const frame = {
    xmlns: 'http://www.w3.org/2000/svg',
    viewBox: `0 0 ${WIDTH} ${height}`,
    width: WIDTH,
    height,
  }
  return `${tag('svg', { ...frame, role: 'img' }, `\n${parts.join('\n')}\n`)}\n`
}

/** By member: the leaf that it leads, or its rank among the leaders that were tried. */
function badgesOf({ stage, referee, delays }: Run): Map<number, string> {
  const { protocol } = stage.settings
  if (protocol === 'recursive')
    return new Map(leafLeaders(stage).map(({ p, leader }) => [leader, `leads S${p}`]))
  const marksOf = (member: number) => referee.marks.filter((mark) => mark.member === member)
  const bars = range(stage.committee.n).flatMap((member) => barsOf(protocol, marksOf(member), delays))
  const tried = new Set(bars.map(({ label }) => label))
  const ranked = electedLeaders(stage).map((leader, rank) => [leader, leaderLabel(rank)] as const)
  return new Map(ranked.filter(([, label]) => tried.has(label)))
}

function legend(shown: ReadonlySet<Phase>, y: number): string[] {
  let x = MARGIN
  const parts = PHASE_ORDER.filter((phase) => shown.has(phase)).flatMap((phase) => {
    const left = x
    x += 28 + 6.8 * phase.length
    return [
      tag('rect', { x: left, y: y - 6, width: 12, height: 12, rx: 3, fill: COLOURS[phase] }),
      tag('text', { x: left + 16, y: y + 4 }, phase),
    ]
  })
  return [...parts, diamond(x + 6, y, 8), tag('text', { x: x + 16, y: y + 4 }, 'decision')]
}

/** 1, 2 or 5 times a power of ten, giving at most 14 ticks. */
function tickStep(span: number): number {
  for (let power = 1; ; power *= 10) {
    for (const factor of [1, 2, 5]) if (span / (factor * power) <= 14) return factor * power
  }
}
