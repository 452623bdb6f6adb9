/** A pending change and a failed one, in words and lists for people. */
import type { Problem } from '../problem.ts'
import { closers, noteOf, rosterOf, type Terms } from './agenda.ts'
import type { Council } from './council.ts'
import type { Failure } from './notes.ts'
import type { Seat } from './seat.ts'
import type { ChangeProposal, ChangeStatus, SeatState } from './types.ts'

/** How many instances a message names. */
const NAMED = 3

export function describeFailure({ kind, culprits, witness }: Failure): string {
  const [first, second] = culprits
  const causes: Record<Failure['kind'], string> = {
    badCommitment: `${first} dealt keys whose proof does not hold`,
    badShare: `${first} dealt a false key share`,
    zeroKey: `${first} dealt so that a key came out useless`,
    twoDealings: second
      ? `${first} showed different keys to different members, or else ${second} lies about it`
      : `${first} confirmed other keys than were dealt`,
    slow: `${culprits.join(', ')} did not close in time`,
  }
  return `According to ${witness}, ${causes[kind]}.`
}

/** Why the last attempt was called off, until another begins. */
export function lastFailureOf({ council, ceremony, claim }: Seat): string | undefined {
  const { stopped, running } = council?.agenda ?? {}
  if (council === undefined || stopped === undefined || running !== undefined) {
    const own = claim.running === undefined ? ceremony?.record.failure : undefined
    return own && `The last change was called off. ${describeFailure(own)}`
  }
  const by = council.terms.members[stopped.by]
  // Only the member that wrote the note is known to have said this.
  const hearsay = stopped.failure?.witness === by ? '' : ` That is as ${by} reports it.`
  const cause = stopped.failure ? describeFailure(stopped.failure) + hearsay : `${by} withdrew its approval.`
  return `The last change was called off. ${cause}`
}

export function changeStatus(seat: Seat): ChangeStatus | undefined {
  const { council, claim, lineage } = seat
  const { members, t } = lineage.terms
  const needed = members.length - t
  const running = council === undefined ? claim.running : council.agenda.running
  const proposals = council
    ? proposalsOf(council)
    : running
      ? [difference(lineage.terms, running.roster, [])]
      : []
  if (proposals.length === 0) return undefined
  const status = (stage: ChangeStatus['stage'], waitingFor: string[], message: string): ChangeStatus => ({
    needed,
    proposals,
    stage,
    waitingFor,
    message,
  })

  if (running === undefined) {
    const { approvedBy } = proposals[0]
    const missing = members.filter((member) => !approvedBy.includes(member))
    const rivals = proposals.length > 1 ? ` Members approve ${proposals.length} different rosters.` : ''
    const count = `${approvedBy.length} of the ${needed} approvals that it needs`
    const rest =
      approvedBy.length < needed
        ? `Not yet approved by ${missing.join(', ')}.`
        : 'The log has yet to carry them.'
    return status('approving', missing, `The change has ${count}. ${rest}${rivals}`)
  }
  if (council?.agenda.ended !== undefined) {
    return status('handing-over', [], 'The old members are signing the handover.')
  }
  const awaited = seat.awaited()
  const aim = council?.aim
  if (council === undefined || aim === undefined) {
    return awaited.length === 0
      ? status('closing', [], 'The new coin keys are made. The old members are finishing their instances.')
      : status(
          'keys',
          awaited,
          `The new members are making coin keys and copying the log. Waiting for ${awaited.join(', ')}.`,
        )
  }
  const closed = closers(council.agenda, aim.fingerprint)
  const open = members.filter((_, member) => !closed.includes(member))
  const own = council.sitting
    .unsettled()
    .slice(0, NAMED)
    .map((id) => JSON.stringify(id.slice(1)))
  const held = own.length > 0 ? ` This member is waiting for ${own.join(', ')} to be decided.` : ''
  return status(
    'closing',
    open,
    `The old members are finishing their instances. Waiting for ${open.join(', ')}.${held}`,
  )
}

/** This member's own approval shows at once, and the others' when the log has carried them. */
function proposalsOf(council: Council): ChangeProposal[] {
  const { terms, agenda } = council
  const approvers = new Map<string, string[]>()
  for (const [member, peerId] of terms.members.entries()) {
    const approval = (member === terms.self ? council.note : noteOf(agenda, member))?.approval
    const key = approval && rosterOf(terms, approval).join()
    if (key !== undefined) approvers.set(key, [...(approvers.get(key) ?? []), peerId])
  }
  return [...approvers]
    .map(([key, approvedBy]) => difference(terms, key.split(','), approvedBy))
    .sort((a, b) => b.approvedBy.length - a.approvedBy.length)
}

function difference({ members }: Terms, roster: readonly string[], approvedBy: string[]): ChangeProposal {
  const add = roster.filter((peerId) => peerId !== '' && !members.includes(peerId))
  return { add, remove: members.filter((peerId) => !roster.includes(peerId)), approvedBy }
}

/** A member that is `inheriting` takes part in the log already. */
export function seatProblems(state: SeatState, seat: Seat, inheriting: boolean): Problem[] {
  const { epoch } = seat.lineage
  const messages: Record<SeatState, string | undefined> = {
    member: undefined,
    newcomer:
      seat.role === 'seated'
        ? `This member has no key share of epoch ${epoch}, and takes no part until it has one. Have the others approve a change, which may add and remove nobody.`
        : 'This newcomer waits for its seat. It gets one when enough members have approved a change that adds it.',
    joining: !inheriting
      ? `This member is fetching the log that was handed over to epoch ${epoch}.`
      : `This member is fetching the decisions from before epoch ${epoch}, and proposes once it has them. If this lasts, check that the members of that epoch and the one before are running.`,
    leaving: `This member has been removed. Keep it running until the committee of epoch ${epoch} has all that it needs.`,
    removed: `This member has been removed, and the committee of epoch ${epoch} no longer needs it.`,
  }
  const message = messages[state]
  return message === undefined ? [] : [{ kind: 'change', message, blocking: !inheriting }]
}
