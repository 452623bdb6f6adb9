/** The creator's list of the peers that may join. It stays with the creator, who alone fixes the roster. */
import { peerIdSchema } from '../committee/members.ts'
import { invalid } from '../committee/validation.ts'
import { FormingError } from '../errors.ts'
import type { FormingState } from './state.ts'

/** The peer IDs in their one spelling. The creator's own is left out, so one list of all members will do. */
export function parseAllowed(list: unknown, size: number, creator?: string): string[] {
  if (!Array.isArray(list)) throw invalid('committee', 'allow must be a list of peer IDs')
  const peerIds = list.map((entry, at) => {
    const { data } = peerIdSchema.safeParse(entry)
    if (data !== undefined) return data
    // It is not quoted, since it may be the invite in the wrong place.
    throw invalid(
      'committee',
      `entry ${at + 1} of those who may join is not a peer ID, such as 12D3KooW… (a name will not do, since anyone can take it)`,
    )
  })
  const twice = peerIds.find((peerId, at) => peerIds.indexOf(peerId) < at)
  if (twice !== undefined) throw invalid('committee', `${twice} is listed twice among those who may join`)
  const others = peerIds.filter((peerId) => peerId !== creator)
  if (others.length >= size - 1) return others
  throw invalid(
    'committee',
    `${size} members take ${size - 1} besides the creator, and the list of those who may join has ${others.length}`,
  )
}

/** A roster that has been revealed cannot be taken back, so a new list must have all who are on it. */
export function checkSeated(
  { roster = [], peerId: creator }: FormingState,
  allowed: readonly string[],
): void {
  const unwanted = roster.find(({ peerId }) => peerId !== creator && !allowed.includes(peerId))?.peerId
  if (unwanted === undefined) return
  throw new FormingError(
    'state',
    `${unwanted} has a seat already, and is not on the list of those who may join. List it, or discard the saved state.`,
    unwanted,
  )
}
