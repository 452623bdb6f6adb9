/** What an operator is told of lost stores. */
import type { Problem } from '../problem.ts'
import type { Guard } from './guard.ts'
import { isSettled } from './types.ts'

interface View {
  readonly guard: Guard
  readonly t: number
  readonly self: number
  readonly peerIds: readonly string[]
  readonly storeless: boolean
  readonly afresh: boolean
  readonly recovering: boolean
  /** Whether a recovery has ended in the last minutes. */
  readonly recovered: boolean
  /** The open instances that it stays out of. */
  readonly out: readonly string[]
}

const FLAG = '--afresh (the option `afresh`)'
const SHOWN = 5

const problem = (message: string, blocking = false): Problem => ({ kind: 'lost-store', message, blocking })

export function problemsOf(view: View): Problem[] {
  return [ownProblem(view), outProblem(view), peersProblem(view)].filter((found) => found !== undefined)
}

function ownProblem(view: View): Problem | undefined {
  const { guard, storeless, afresh, recovering, recovered } = view
  const loss = storeless
    ? 'This member has no store, and has forgotten its last run.'
    : 'This member has run before, and its store was empty or older than it had been.'
  if (afresh) {
    const advice = 'Take the flag away before the next start.'
    return problem(`This member was started with ${FLAG}, so it goes on even if its store is lost. ${advice}`)
  }
  if (guard.words !== undefined) return problem(`${loss} ${waiting(view, guard.words.needed)}`, true)
  if (recovering || guard.refill !== undefined) {
    const how =
      'A decision comes back once t + 1 members attest it, and until then its ID is not decided anew.'
    return problem(`${loss} It takes part again, and is getting back what the others have decided. ${how}`)
  }
  return recovered ? problem(`${loss} It has recovered from the other members.`) : undefined
}

function waiting(view: View, needed: number): string {
  const { guard, self, peerIds } = view
  const lost = lostPeers(view)
  const silent = peerIds.filter(
    (peerId, peer) => peer !== self && !isSettled(guard.peers.get(peer)) && !lost.includes(peerId),
  )
  return [
    `It waits to hear from ${needed} of the others, with intact stores, rather than contradict itself or start a second log.`,
    ...(lost.length > 0 ? [`Lost too: the stores of ${lost.join(', ')}.`] : []),
    ...(silent.length > 0 ? [`Not heard from: ${silent.join(', ')}.`] : []),
    `Start the members that are down, or put back the newest stores. To give up what was lost, start with ${FLAG}.`,
  ].join(' ')
}

function outProblem({ out }: View): Problem | undefined {
  if (out.length === 0) return undefined
  const names = out
    .slice(0, SHOWN)
    .map((id) => (id[0] === 'l' ? `slot ${id.slice(1)}` : JSON.stringify(id.slice(1))))
  const which = `${names.join(', ')}${out.length > SHOWN ? ' and more' : ''}`
  return problem(
    `This member stays out of ${which}, where it may have said what it has forgotten. If the others cannot decide without it, start it with ${FLAG}.`,
  )
}

/** Faulty members alone cannot bring this about. */
function peersProblem(view: View): Problem | undefined {
  const lost = lostPeers(view)
  if (lost.length <= view.t || view.guard.words !== undefined) return undefined
  return problem(
    `Too many members have lost their stores for anything to be decided: ${lost.join(', ')}. Keep this member's store. Their status says what they wait for.`,
    true,
  )
}

function lostPeers({ guard, peerIds }: View): string[] {
  return peerIds.filter((_, peer) => guard.peers.get(peer) === 'lost')
}
