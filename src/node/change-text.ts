/** A pending change of members as lines for people, the same in `status`, `change` and a member's log. */
import { type Names, withNames } from '../committee/names.ts'
import type { MvbaStatus } from '../service/types.ts'

type Change = NonNullable<MvbaStatus['change']>
type Proposal = Change['proposals'][number]

/** For a member's log. There are no lines for a committee that has never changed. */
export function describeMembership({ epoch, fingerprint, change, lastFailure, names }: MvbaStatus): string[] {
  return [
    ...(epoch > 0 ? [`epoch ${epoch}, with the fingerprint ${fingerprint}`] : []),
    ...(change === undefined ? [] : describeChange(change, names).map((line) => `change: ${line}`)),
    ...(lastFailure === undefined ? [] : [`change: ${lastFailure}`]),
  ]
}

/** A newcomer goes by its peer ID until it is approved, since that is what its approvers vouch for. */
export function describeChange(change: Change, names: Names = {}): string[] {
  return linesOf(change).map((line) => withNames(line, names))
}

/** First what the change waits for, then each roster with its approvals, then how the rosters differ. */
function linesOf({ message, needed, proposals }: Change): string[] {
  const name = (at: number): string => (proposals.length > 1 ? `roster ${at + 1}` : 'roster')
  return [
    message,
    ...proposals.flatMap((proposal, at) => {
      const { approvedBy } = proposal
      const deeds = `${name(at)}: ${deedsOf(proposal).join(', ') || 'the same members, with new coin keys'}`
      // A newcomer has no log, and so is not told who has approved.
      if (approvedBy.length === 0) return [deeds]
      return [deeds, `${name(at)} has ${approvedBy.length} of ${needed} approvals: ${approvedBy.join(', ')}`]
    }),
    ...proposals.slice(1).map((other, at) => {
      const sides = [only(name(0), proposals[0], other), only(name(at + 1), other, proposals[0])]
      return `rosters 1 and ${at + 2} differ: ${sides.filter(Boolean).join('; ')}`
    }),
  ]
}

function deedsOf({ add, remove }: Proposal): string[] {
  return [...add.map((peerId) => `adds ${peerId}`), ...remove.map((peerId) => `removes ${peerId}`)]
}

function only(name: string, proposal: Proposal, other: Proposal): string {
  const shared = deedsOf(other)
  const own = deedsOf(proposal).filter((deed) => !shared.includes(deed))
  return own.length === 0 ? '' : `only ${name} ${own.join(', ')}`
}
