/** Under `recursive`: the sets S_p as boxes within boxes. */
import { committeeGroup, type Group, halves, isLeaf } from '../protocols/core/group.ts'
import type { MvbaStatus } from '../src/service/types.ts'
import { type Child, html } from './dom.ts'
import { inReach, type Seat, STANDINGS, seatsOf } from './seats.ts'

export function drawTree(status: MvbaStatus): Child[] {
  if (status.protocol !== 'recursive') return []
  const seats = seatsOf(status)
  const note = 'each set decides between what its two halves decide, and needs only one of them'
  return [
    html('h3', '', 'Sets ', html('small', '', note)),
    drawSet(committeeGroup('recursive', seats.length), seats),
  ]
}

function drawSet(group: Group, all: Seat[]): Element {
  const { p, first, n, t } = group
  const seats = all.slice(first, first + n)
  const reached = seats.filter(inReach).length
  const known = seats.every(({ standing }) => standing !== 'unknown')
  const parts = isLeaf(group)
    ? seats.map(({ name, standing }) =>
        html('span', { class: `dot ${standing}`, title: STANDINGS[standing] }, name),
      )
    : halves(group).map((half) => drawSet(half, all))
  return html(
    'div',
    known && reached < n - t ? 'set short' : 'set',
    html(
      'p',
      '',
      html('b', '', 'S', html('sub', '', `${p}`)),
      known ? ` ${reached} of ${n} in reach, needs ${n - t}` : ` needs ${n - t} of ${n}`,
    ),
    html('div', 'parts', ...parts),
  )
}
