/** docs/performance.md: what stands between `<!-- name -->` and `<!-- /name -->`. */
import { BASELINE } from './baseline.ts'
import { SIZES } from './cases.ts'

/** Each peer's CPU per decision at each of `SIZES`, over the baseline's in the same sitting. */
export type Peers = ReadonlyMap<string, readonly number[]>

export interface Plot {
  /** The part that it is shown under. */
  readonly part: string
  readonly file: string
  readonly title: string
  readonly svg: string
}

function span(page: string, name: string): [start: number, end: number] {
  const [open, close] = [`<!-- ${name} -->`, `<!-- /${name} -->`]
  const [start, end] = [page.indexOf(open), page.indexOf(close)]
  if (start < 0 || end < start)
    throw new Error(`docs/performance.md lacks ${open} and ${close}. Put them back.`)
  return [start + open.length, end]
}

export function fillPage(page: string, parts: Record<string, string>, plots: readonly Plot[]): string {
  return Object.entries(parts).reduce((text, [name, part]) => {
    const [start, end] = span(text, name)
    const images = plots.filter((plot) => plot.part === name).map(({ title, file }) => `![${title}](${file})`)
    return [text.slice(0, start), part, ...images, text.slice(end)].join('\n\n')
  }, page)
}

/** The one table that is written by hand: CPU seconds at each size, for the baseline and then for each peer. */
export function readPeers(page: string): Peers {
  const [, , ...lines] = page
    .slice(...span(page, 'peers'))
    .trim()
    .split('\n')
  const [baseline, ...peers] = lines.map((line) => {
    const [, name, ...cells] = line.split('|').map((cell) => cell.trim())
    const seconds = SIZES.map((_, column) => Number(cells[column]))
    if (seconds.every((value) => value > 0)) return { name, seconds }
    throw new Error(`In docs/performance.md, the peers' row "${line}" needs CPU seconds for each size.`)
  })
  if (!baseline?.name.startsWith(BASELINE))
    throw new Error(`In docs/performance.md, the peers' first row must be ${BASELINE}'s.`)
  return new Map(
    peers.map(({ name, seconds }) => [name, seconds.map((value, at) => value / baseline.seconds[at])]),
  )
}
