/** docs/performance.md: what stands between `<!-- name -->` and `<!-- /name -->`. */
import { PEER_SIZES, type Peers } from './targets.ts'

function span(page: string, name: string): [start: number, end: number] {
  const [open, close] = [`<!-- ${name} -->`, `<!-- /${name} -->`]
  const [start, end] = [page.indexOf(open), page.indexOf(close)]
  if (start < 0 || end < start)
    throw new Error(`docs/performance.md lacks ${open} and ${close}. Put them back.`)
  return [start + open.length, end]
}

export function fillPage(page: string, parts: Record<string, string>): string {
  return Object.entries(parts).reduce((text, [name, part]) => {
    const [start, end] = span(text, name)
    return `${text.slice(0, start)}\n\n${part}\n\n${text.slice(end)}`
  }, page)
}

/** The one table that is written by hand: a row for each peer, with its CPU seconds at each size. */
export function readPeers(page: string): Peers {
  const [, , ...rows] = page
    .slice(...span(page, 'peers'))
    .trim()
    .split('\n')
  return new Map(
    rows.map((row) => {
      const [, name, ...cells] = row.split('|').map((cell) => cell.trim())
      const seconds = PEER_SIZES.map((size, column) => [size, Number(cells[column])] as const)
      if (seconds.every(([, value]) => value > 0)) return [name, new Map(seconds)]
      throw new Error(`In docs/performance.md, the peers' row "${row}" needs CPU seconds for each size.`)
    }),
  )
}
