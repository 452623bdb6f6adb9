/** Everyone that the page draws, with how this member stands to each. */
import type { MvbaStatus, PeerStatus } from '../src/service/types.ts'
import { nameOf } from './words.ts'

/** A peer that takes no part has no links, so to it the members are `unknown`. */
export type Standing = 'self' | 'direct' | 'relayed' | 'missing' | 'foreign' | 'unknown' | 'proposed'

export interface Seat {
  readonly peerId: string
  readonly name: string
  readonly standing: Standing
  readonly link?: PeerStatus
}

export const STANDINGS: Record<Standing, string> = {
  self: 'this member',
  direct: 'direct',
  relayed: 'relayed',
  missing: 'out of reach',
  foreign: 'another committee',
  unknown: 'not known here',
  proposed: 'to be added',
}

export const inReach = ({ standing }: Seat): boolean => ['self', 'direct', 'relayed'].includes(standing)

/** In the committee's order. */
export function seatsOf(status: MvbaStatus): Seat[] {
  const links = new Map(status.links.map((link) => [link.peerId, link]))
  return status.members.map(({ peerId, name }) => {
    const link = links.get(peerId)
    return { peerId, name, link, standing: peerId === status.peerId ? 'self' : standingOf(link) }
  })
}

function standingOf(link: PeerStatus | undefined): Standing {
  if (link === undefined) return 'unknown'
  if (link.state !== 'connected') return link.state
  return link.relay === undefined ? 'direct' : 'relayed'
}

/** Those whom the most approved change would add, but for this peer itself. */
export function proposedOf(status: MvbaStatus): Seat[] {
  const seated = [status.peerId, ...status.members.map(({ peerId }) => peerId)]
  return (status.change?.proposals[0]?.add ?? [])
    .filter((peerId) => !seated.includes(peerId))
    .map((peerId) => ({ peerId, name: nameOf(status, peerId), standing: 'proposed' }))
}
