/** The table of members. */
import type { MvbaStatus } from '../src/service/types.ts'
import { html } from './dom.ts'
import { proposedOf, type Seat, STANDINGS, seatsOf } from './seats.ts'
import { counted, milliseconds, nameOf, whole } from './words.ts'

export function drawMembers(status: MvbaStatus): Element {
  const heads = [html('th', '', 'Name'), html('th', '', 'Link')]
  const numbers = ['Round trip', 'Log', 'Release'].map((title) => html('th', 'number', title))
  return html(
    'table',
    '',
    html('thead', '', html('tr', '', ...heads, ...numbers)),
    ...[...seatsOf(status), ...proposedOf(status)].map((seat) => drawMember(seat, status)),
  )
}

function drawMember(seat: Seat, status: MvbaStatus): Element {
  const { peerId, name, standing, link } = seat
  const [length, release] =
    standing === 'self' ? [status.log.length, status.release] : [link?.logLength, link?.release]
  const way =
    link?.relay === undefined ? STANDINGS[standing] : `relayed through ${nameOf(status, link.relay)}`
  const notes = notesOn(seat, status)
  return html(
    'tbody',
    standing,
    html(
      'tr',
      '',
      html('th', { scope: 'row', title: peerId }, html('span', `dot ${standing}`, name)),
      html('td', { class: 'way', title: link?.address ?? '' }, way),
      html(
        'td',
        'number',
        link?.roundTripMs !== undefined && (link.roundTripMs < 1 ? '< 1 ms' : milliseconds(link.roundTripMs)),
      ),
      html('td', 'number', length !== undefined && whole(length)),
      html('td', release === status.release ? 'number' : 'number odd', release),
    ),
    notes.length > 0 && html('tr', '', html('td', { class: 'notes', colspan: 5 }, notes.join(' · '))),
  )
}

function notesOn({ peerId, link }: Seat, { predicate, change }: MvbaStatus): string[] {
  return [
    link?.error,
    link?.fingerprint && `its fingerprint is ${link.fingerprint}`,
    link?.release &&
      link.predicate !== predicate &&
      (link.predicate ? `runs the predicate ${link.predicate}` : 'runs no predicate'),
    link?.faults.count && counted(link.faults.count, 'fault'),
    change?.proposals[0]?.remove.includes(peerId) && 'to be removed',
  ].filter((note): note is string => Boolean(note))
}
