/**
 * Gives honest members different inputs to the first binary agreement of a set, by timing alone.
 *
 * The first candidate's messages are held until the members have entered its ballot and voted 0. One
 * straggler is kept from entering until those messages have made it ready, and so votes 1. A leader is
 * not known in time, so in `hash` t proposers are held, and the plan works if one of them is elected.
 *
 * In `relaxed` those proposers' shares reach just 2t + 1 members. Whoever hears all their echoes decodes
 * the value, and whoever misses one gets ⊥.
 */
import { COIN } from '../../../protocols/coin/coin.ts'
import { WHOLE } from '../../../protocols/core/frame.ts'
import type { Group } from '../../../protocols/core/group.ts'
import { ELECTION } from '../../../protocols/election/election.ts'
import { HASH_DISPERSAL } from '../../../protocols/hash/dispersal.ts'
import { RECURSIVE } from '../../../protocols/recursive/half.ts'
import { favourite } from '../../../protocols/recursive/recursive.ts'
import { RELAXED_DISPERSAL } from '../../../protocols/relaxed/dispersal.ts'
import { UA } from '../../../protocols/ua/ua.ts'
import { type Packet, read, type Wire } from '../opponent.ts'
import type { Stage } from '../stage.ts'

export class Divider {
  /** The candidate's messages, and those that let the straggler enter. Each is undefined once it has gone. */
  private readonly held: ([Packet, number][] | undefined)[] = [[], []]
  private readonly slowProposers: number[]
  private readonly holders: number[]
  private readonly straggler: number | undefined
  private readonly firstHalf: number | undefined

  constructor(
    stage: Stage,
    private readonly wire: Wire,
    group: Group,
  ) {
    const honest = stage.honestIn(group)
    this.slowProposers = honest.slice(0, group.t)
    this.holders = honest.slice(0, 2 * group.t + 1)
    if (stage.settings.protocol !== 'relaxed') this.straggler = honest.at(-1)
    if (stage.settings.protocol !== 'recursive') return
    this.firstHalf = favourite(stage.members[0].hash, stage.id, group) < group.n >> 1 ? 0 : 1
  }

  intercept(packet: Packet, to: number): boolean {
    const { from, frame } = packet
    const { protocol, theta } = frame
    const share =
      (this.holders.includes(to) ? undefined : read(frame, RELAXED_DISPERSAL)) ?? read(frame, HASH_DISPERSAL)
    const isSlowShare = share?.share !== undefined && this.slowProposers.includes(from)
    const givesCoin = (protocol === COIN && theta === WHOLE) || read(frame, ELECTION)?.shares !== undefined
    const letsIn = protocol === RECURSIVE || givesCoin
    let queue: [Packet, number][] | undefined
    if (isSlowShare || (protocol === UA && theta === this.firstHalf)) queue = this.held[0]
    else if (letsIn && to === this.straggler) queue = this.held[1]
    queue?.push([packet, to])
    return queue !== undefined
  }

  release(): boolean {
    const at = this.held.findIndex((queue) => queue !== undefined && queue.length > 0)
    if (at < 0) return false
    for (const [packet, to] of this.held[at] ?? []) this.wire.deliver(packet, to)
    this.held[at] = undefined
    return true
  }
}
