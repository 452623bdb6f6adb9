/** Who leads in a run, worked out from outside. */
import { WHOLE } from '../../protocols/core/frame.ts'
import { type Group, halves, isLeaf } from '../../protocols/core/group.ts'
import { permutation } from '../../protocols/election/permutation.ts'
import { favourite } from '../../protocols/recursive/recursive.ts'
import { keyOf, nameOf } from './coin-watch.ts'
import { range } from './collections.ts'
import type { Stage } from './stage.ts'

/** In `hash` and `relaxed`: all members, in the order that the election's coin gives. */
export function electedLeaders(stage: Stage): number[] {
  const { n, t } = stage.committee
  const name = nameOf(stage, { p: 1, theta: WHOLE, round: 0 })
  const shares = new Map(range(t + 1).map((member) => [member, keyOf(stage, member, 1).share(name)]))
  return permutation(stage.members[0].hash, keyOf(stage, 0, 1).combine(name, shares), n)
}

/** In `recursive`: each leaf S_p with its leader, the favoured ones first. */
export function leafLeaders(stage: Stage, group: Group = stage.committee): { p: number; leader: number }[] {
  const place = favourite(stage.members[0].hash, stage.id, group)
  if (isLeaf(group)) return [{ p: group.p, leader: group.first + place }]
  const [left, right] = halves(group)
  return (place < left.n ? [left, right] : [right, left]).flatMap((half) => leafLeaders(stage, half))
}
