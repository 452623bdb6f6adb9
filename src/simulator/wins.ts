/** Whose value was decided. */
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Run } from './run.ts'

/** Numbers of runs. One without a decision is in none. */
export interface Wins {
  /** The value was the proposal of a member that stayed honest. */
  honest: number
  /** It was any other. */
  faulty: number
  /** By member: the value was its proposal and nobody else's. One that a faulty member made up is in none of these. */
  byMember: number[]
}

/** The member whose proposal was decided, if it is one member's. */
export function winnerOf(run: Run): number | undefined {
  const members = proposersOf(run)
  return members.length === 1 ? members[0] : undefined
}

export function countWin(wins: Wins, run: Run): void {
  const { stage, referee } = run
  if (referee.decision === undefined) return
  const honest = proposersOf(run).some((member) => !stage.faulty.has(member) && !stage.abstainers.has(member))
  wins[honest ? 'honest' : 'faulty']++
  const winner = winnerOf(run)
  if (winner !== undefined) wins.byMember[winner]++
}

function proposersOf({ stage, referee: { decision } }: Run): number[] {
  const proposals = stage.proposals.slice(0, stage.committee.n)
  return proposals.flatMap((value, member) => (decision && equalBytes(value, decision) ? [member] : []))
}
