/** What must hold of a member's disk and state, beyond what its callers see. */

import { NO_LANE } from '../../log/history.ts'
import { encodePoint } from '../../log/point.ts'
import { range } from '../collections.ts'
import type { Honest } from './honest.ts'
import type { World } from './world.ts'

/** Of a member that has just pruned. */
export function inspectPruning({ plan, referee }: World, member: Honest, members: readonly Honest[]): void {
  const { self, lasting } = member
  const { floor, dropped } = lasting.history.kept
  const holds = ({ life, lasting }: Honest): boolean => {
    if (life < 0) return false
    const { written } = lasting.history
    const saved = plan.snapshotEvery === 0 ? floor : (lasting.snapshots.newest?.index ?? 0)
    return written.slots >= dropped && written.length >= floor && saved >= floor
  }
  if (floor > 0 && plan.story !== 'wiped' && members.filter(holds).length < plan.honest.length - plan.t)
    referee.fail('lost', `member ${self} has pruned below ${floor}, which too few have stored`)
  if (floor > 0 && !holds(member)) referee.fail('lost', `member ${self} has pruned beyond its snapshot`)
}

/** Of a member that has fallen silent. */
export function inspect({ plan, referee }: World, member: Honest, first: Honest): void {
  const { self, replica, app } = member
  const { slots, history } = replica
  if (plan.story === 'barren' && slots.reached > 0)
    referee.fail('noise', 'a slot was opened without a valid entry')
  if (slots.reached > history.written.slots) referee.fail('stall', `member ${self} is left in an open slot`)
  if (app !== undefined && app.applied() !== history.written.length)
    referee.fail('stall', `the app of member ${self} is left at ${app.applied()}`)
  if (endOf(member) !== endOf(first))
    referee.fail('order', `members ${self} and ${first.self} end at other points`)
  const waste = wasteOf(member)
  if (waste !== undefined) referee.fail('unbounded', `member ${self} has lost track of ${waste}`)
}

function endOf({ lasting: { history } }: Honest): string {
  const point = history.pointAt(history.written.slots)
  return `${point && encodePoint(point)}`
}

function wasteOf({ disk, lasting, replica }: Honest): string | undefined {
  const { history, snapshots } = lasting
  const { kept } = history
  const recorded = range(history.written.slots).filter((slot) => kept.hasRecord(slot))
  const applied = recorded.flatMap((slot) => history.partsOf(slot)).filter(({ lane }) => lane !== NO_LANE)
  const shelved = history.heights.flatMap((_, lane) => replica.shelf.all(lane))
  const passed = shelved.some(({ lane, height }) => height <= history.heights[lane])
  if (passed || disk.keys('log/batch/').length !== applied.length + shelved.length) return 'a batch'
  if (disk.keys('log/applied/').length !== recorded.length) return 'a record'
  if (disk.keys('decision/').some((slot) => Number(slot) < kept.dropped)) return 'a decision'
  if (kept.floor === history.written.length && disk.keys('log/copy/').length > 0) return 'a copy'
  const held = snapshots.names.reduce((sum, name) => sum + snapshots.piecesOf(name), 0)
  return disk.keys('log/snapshot/').length < held ? 'a piece' : undefined
}
