/** Puts what the member says on the page. */
import type { Overview } from '../src/node/api/page.ts'
import { oneLine } from '../src/node/plain-text.ts'
import { Chart } from './chart.ts'
import { byId, html, show } from './dom.ts'
import { drawMap } from './map.ts'
import { drawMembers } from './members.ts'
import {
  drawChange,
  drawEntries,
  drawFacts,
  drawFaults,
  drawInstances,
  drawProblems,
  drawTiles,
} from './panels.ts'
import { inReach, type Seat, seatsOf } from './seats.ts'
import { drawTree } from './tree.ts'
import { trendOf } from './trend.ts'
import { silence, type Verdict, verdictOf } from './verdict.ts'
import { milliseconds, rough } from './words.ts'

const SIGNS = { good: '✓', warn: '!', bad: '×', note: 'i' }

export class Board {
  private readonly latency = new Chart('latency', 'mean, from opening to disk', milliseconds)
  private readonly rate = new Chart('rate', 'entries a second', (rate) => `${rough(rate)}/s`)
  private last: { name: string; at: number } | undefined

  draw(overview: Overview): void {
    const { status, samples } = overview
    const trend = trendOf(samples)
    this.last = { name: status.name, at: performance.now() }
    Object.assign(byId('board'), { hidden: false, className: '' })
    this.announce(verdictOf(status), status.seat === 'member' ? seatsOf(status) : [])
    show('name', status.name)
    show('facts', ...drawFacts(status))
    show('problems', ...drawProblems(status))
    show('change', drawChange(status))
    show('tiles', ...drawTiles(status, trend))
    show('map', ...drawMap(status))
    show('members', drawMembers(status))
    show('tree', ...drawTree(status))
    show('entries', ...drawEntries(overview))
    show('instances', ...drawInstances(status))
    show('faults', ...drawFaults(status))
    const times = trend.map(({ secondsAgo }) => Date.now() / 1000 - secondsAgo)
    this.latency.draw(
      times,
      trend.map(({ decisionMs }) => decisionMs),
    )
    this.rate.draw(
      times,
      trend.map(({ entriesPerSecond }) => entriesPerSecond),
    )
  }

  /** The last answer stays, in grey, since it may say why the member has gone. */
  drawSilence(): void {
    const { last } = this
    byId('board').className = 'stale'
    this.announce(silence(last && { name: last.name, secondsAgo: (performance.now() - last.at) / 1000 }), [])
  }

  hide(): void {
    this.last = undefined
    byId('board').hidden = true
    for (const id of ['verdict', 'name', 'facts']) show(id)
    this.markTab('ocior', 'faint')
  }

  private announce({ tone, headline, detail }: Verdict, seats: Seat[]): void {
    const pips = seats.map((seat) => html('i', { class: inReach(seat) ? 'on' : 'off', title: seat.name }))
    show(
      'verdict',
      html(
        'div',
        `verdict ${tone}`,
        html('span', { class: 'badge', 'aria-hidden': 'true' }, SIGNS[tone]),
        html('div', 'wide', html('h2', '', headline), html('p', '', detail)),
        pips.length > 0 && html('div', { class: 'pips', 'aria-hidden': 'true' }, ...pips),
      ),
    )
    this.markTab(`${this.last?.name ?? 'ocior'} · ${headline}`, tone)
  }

  /** So that the state shows while the tab is in the background. */
  private markTab(title: string, tone: string): void {
    document.title = oneLine(title)
    const fill = getComputedStyle(document.body).getPropertyValue(`--${tone}`)
    const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-8 -8 16 16"><circle r="7" fill="${fill}"/></svg>`
    const href = `data:image/svg+xml,${encodeURIComponent(icon)}`
    if (byId('icon').getAttribute('href') !== href) byId('icon').setAttribute('href', href)
  }
}
