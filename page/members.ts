/** The table of members. */
import type { MvbaStatus } from '../src/service/types.ts'
import { html } from './dom.ts'
import { proposedOf, type Seat, STANDINGS, seatsOf } from './seats.ts'
import { counted, milliseconds, nameOf, whole } from './words.ts'

/** A longer table scrolls, and so begins with the rows that have something to say. */
const IN_SIGHT = 12

export function drawMembers(status: MvbaStatus): Element {
  const seats = [...seatsOf(status), ...proposedOf(status)]
  const long = seats.length > IN_SIGHT
  const isPlain = (seat: Seat): boolean => seat.standing === 'direct' && notesOn(seat, status).length === 0
  if (long) seats.sort((a, b) => Number(isPlain(a)) - Number(isPlain(b)))
  const heads = [html('th', '', 'Name'), html('th', '', 'Link')]
  const numbers = ['Round trip', 'Log', 'Release'].map((title) => html('th', 'number', title))
  return html(
    'table',
    long ? 'long' : '',
    long &&
      html('caption', 'faint', `Scroll for all ${seats.length}. Those with nothing to report come last.`),
    html('thead', '', html('tr', '', ...heads, ...numbers)),
    ...seats.map((seat) => drawMember(seat, status)),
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
      html(
        'th',
        { scope: 'row', title: peerId },
        html('span', `dot ${standing}`, name === peerId ? `…${peerId.slice(-8)}` : name),
      ),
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
