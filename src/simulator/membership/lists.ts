/** A `Heir` whose questions the other peers answer from their stores. A value is its own digest. */
import type { Terms } from '../../membership/agenda.ts'
import { Heir, type Item } from '../../membership/heir.ts'
import { type Case, caseOf } from './app.ts'
import type { Epoch } from './epoch.ts'
import type { Peer } from './peer.ts'
import type { Process } from './process.ts'
import { CHANNEL, type World } from './world.ts'

/** Few, so that lists take several pages. */
const PAGE = 2

export const ANY_VALUE = new Uint8Array(0)

/** The decisions that a running peer holds from the epochs before its own. */
function itemsOf({ topics }: World, peer: Peer): Item[] {
  const items: Item[] = []
  for (const { id } of topics) {
    const { decision } = caseOf(peer, id)
    if (decision !== undefined && decision.epoch < (peer.process?.seat.lineage.epoch ?? 0)) {
      items.push([id, decision.value])
    }
  }
  return items
}

export function makeHeir(world: World, self: Peer, process: Process, epoch: Epoch): Heir {
  const { referee, traitors } = world
  const { lineage } = process.seat
  const previous = lineage.previous as Terms
  /** An honest peer answers only while it runs, and is in the same epoch. */
  function ask<Answer>(
    peerId: string,
    then: (answer: Answer | undefined) => void,
    honestly: (peer: Peer) => Answer | undefined,
    falsely: () => Answer | undefined,
  ): void {
    const peer = world.peer(peerId)
    process.later(CHANNEL.answer + peer.number, () => {
      if (process.heir !== heir) return
      const knows = peer.process?.seat.lineage.epoch === epoch.number
      then(peer.faulty ? falsely() : knows ? honestly(peer) : undefined)
    })
  }
  const init = { self: self.peerId, previous, present: lineage.terms }
  const heir: Heir = new Heir(
    { ...init, ownList: previous.members.includes(self.peerId) },
    {
      list(peerId, kind, after = '', then) {
        const page = (peer: Peer) => {
          if (kind === 'heir' && (peer.process?.seat.inherited ?? 0) < epoch.number) return undefined
          const rest = itemsOf(world, peer).filter(([id]) => id > after)
          return { items: rest.slice(0, PAGE), more: rest.length > PAGE }
        }
        ask(peerId, then, page, () => traitors.list())
      },
      query(peerId, ids, then) {
        const held = (peer: Peer) => itemsOf(world, peer).filter(([id]) => ids.includes(id))
        ask(peerId, then, held, () => traitors.query(ids))
      },
      fetch(peerId, [id], then) {
        const value = (peer: Peer) =>
          peer.prunes || caseOf(peer, id).decision?.pruned ? 'pruned' : ANY_VALUE
        ask<Uint8Array | 'pruned'>(peerId, then, value, () => traitors.fetch())
      },
      held: (id) => caseOf(self, id).decision?.value,
      keep([id, value], bytes) {
        const pruned = bytes === undefined
        referee.takes(self, id, value, pruned)
        self.disk.save(id, { decision: { value, epoch: epoch.number - 1, pruned } } satisfies Case)
      },
    },
  )
  return heir
}
