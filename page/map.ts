/** This member in the middle, and its link to each of the others. It knows nothing of the links among them. */
import type { MvbaStatus } from '../src/service/types.ts'
import { type Child, html, svg } from './dom.ts'
import { inReach, proposedOf, type Seat, STANDINGS, seatsOf } from './seats.ts'
import { nameOf, shortened } from './words.ts'

type Point = readonly [x: number, y: number]

const [WIDE, HIGH] = [135, 92]
const MIDDLE: Point = [0, 0]
/** With more peers than this, names would overlap. The table has them. */
const NAMED = 12

export function drawMap(status: MvbaStatus): Child[] {
  const peers = besideRelays([
    ...seatsOf(status).filter(({ standing }) => standing !== 'self'),
    ...proposedOf(status),
  ])
  const places = new Map(
    peers.map(({ peerId }, place): [string, Point] => {
      // Half a step off the bottom, where this member's name is.
      const angle = Math.PI / 2 + (2 * Math.PI * (place + 0.5)) / peers.length
      return [peerId, [WIDE * Math.cos(angle), HIGH * Math.sin(angle)]]
    }),
  )
  const radius = Math.max(1.3, Math.min(15, 230 / peers.length))
  const self: Seat = { peerId: status.peerId, name: status.name, standing: 'self' }
  const picture = svg(
    'svg',
    { viewBox: '-190 -128 380 256', role: 'img', 'aria-label': 'The links from this member to the others' },
    ...peers.flatMap((seat) => drawLink(seat, places, status)),
    ...peers.map((seat) => drawSeat(seat, places.get(seat.peerId) as Point, radius, peers.length <= NAMED)),
    drawSeat(self, MIDDLE, 19, true),
  )
  const kinds = [...new Set(peers.map(({ standing }) => standing))].sort()
  return [
    picture,
    html('figcaption', '', ...kinds.map((kind) => html('span', `key ${kind}`, STANDINGS[kind]))),
  ]
}

/** Puts each relayed peer after its relay, so that their line is short. */
function besideRelays(peers: Seat[]): Seat[] {
  const places = new Map(peers.map(({ peerId }, place) => [peerId, place]))
  const placeOf = ({ peerId, link }: Seat): number => {
    const relay = places.get(link?.relay ?? '')
    return relay === undefined ? (places.get(peerId) as number) : relay + 0.5
  }
  return peers.toSorted((a, b) => placeOf(a) - placeOf(b))
}

function drawLink(
  { peerId, standing, link }: Seat,
  places: Map<string, Point>,
  status: MvbaStatus,
): Element[] {
  if (link === undefined) return []
  const to = places.get(peerId) as Point
  const path = (d: string) => svg('path', { class: `link ${standing}`, d })
  if (link.relay === undefined) return [path(`M${MIDDLE} L${to}`)]
  const relay = places.get(link.relay)
  if (relay !== undefined) return [path(`M${relay} Q${bend(relay, to)} ${to}`)]
  // A relay that is no member sits on the way.
  const [x, y] = [to[0] * 0.55 - 5, to[1] * 0.55 - 5]
  const title = svg('title', '', `the relay ${nameOf(status, link.relay)}`)
  return [
    path(`M${MIDDLE} L${to}`),
    svg('rect', { class: 'relay', x, y, width: 10, height: 10, rx: 2 }, title),
  ]
}

/** Takes a curve between two peers past the middle, where it would look like a link of this member's. */
function bend(from: Point, to: Point): Point {
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]]
  const [x, y] = [from[0] + dx / 2, from[1] + dy / 2]
  const outwards = Math.sign(dx * y - dy * x) || 1
  const push = (outwards * Math.max(14, 120 - 2 * Math.hypot(x, y))) / Math.hypot(dx, dy)
  return [x - dy * push, y + dx * push]
}

function drawSeat(seat: Seat, [x, y]: Point, r: number, named: boolean): Element {
  const { name, standing } = seat
  const sign = inReach(seat)
    ? [...name][0].toUpperCase()
    : { proposed: '+', unknown: '?' }[standing as string]
  return svg(
    'g',
    { class: `seat ${standing}`, transform: `translate(${x} ${y})` },
    svg('title', '', `${name}: ${STANDINGS[standing]}`),
    svg('circle', { r }),
    named && svg('text', { class: 'sign', y: 5 }, sign ?? '×'),
    named && svg('text', { class: 'label', y: y < -1 ? -r - 7 : r + 15 }, shortened(name, 14)),
  )
}
