/** One process's exchange of views with its peers. A view that is still on its way is replaced by the next. */
import type { Seat } from '../../membership/seat.ts'
import { type View, viewSchema } from '../../membership/views.ts'
import type { Peer } from './peer.ts'
import { Violation } from './referee.ts'
import { CHANNEL, type World } from './world.ts'

class Link {
  /** From the peer: the view that is on its way, and whether it wants an answer. */
  coming: View | undefined
  question = false
  owed = false
  /** To the peer: the last view that was put as a question, and the last of either kind that it has filed. */
  asked: View | undefined
  filed: View | undefined
}

export class Links {
  /** By the peer's number. */
  private readonly links: Link[] = []
  private coming = false
  /** Whether there may be something to send. */
  due = true

  constructor(
    private readonly world: World,
    private readonly self: Peer,
    private readonly seat: Seat,
  ) {}

  /** A new connection, or a traitor that has something new to say. */
  reopen(peer: Peer): void {
    const link = this.link(peer)
    link.asked = link.filed = undefined
    this.due = true
  }

  /** A leaver and a newcomer poll, and anyone repeats a view that carries a chain. */
  tick(): void {
    const polls = this.seat.role !== 'seated'
    for (const link of this.links) {
      if (link?.asked === undefined || !(polls || link.asked.chain)) continue
      link.asked = undefined
      this.due = true
    }
  }

  /** Gives whether any view has come. */
  receive(): boolean {
    if (!this.coming) return false
    const { links, seat, self, world } = this
    let heard = false
    this.coming = false
    for (let from = 0; from < links.length; from++) {
      const link = links[from]
      if (link?.coming === undefined) continue
      if (!world.lets(self, CHANNEL.link + from)) {
        this.coming = true
        continue
      }
      const { peerId, process } = world.peers[from]
      const theirs = process?.links.link(self)
      const { coming } = link
      link.owed ||= link.question
      link.coming = undefined
      link.question = false
      this.due ||= link.owed
      // To hear the same again changes nothing, and costs time.
      if (theirs?.filed === coming) continue
      seat.hear(peerId, coming)
      if (theirs) theirs.filed = seat.knows(peerId) && coming.chain === undefined ? coming : undefined
      heard = true
    }
    return heard
  }

  /** All that the seat has saved is on disk. */
  send(): void {
    if (!this.due) return
    const { seat, world } = this
    this.due = false
    for (const { peerId } of seat.company) this.post(world.peer(peerId), true)
    for (const peerId of seat.sought) this.post(world.peer(peerId), true)
    for (let to = 0; to < this.links.length; to++) if (this.links[to]?.owed) this.post(world.peers[to], false)
  }

  private link({ number }: Peer): Link {
    this.links[number] ??= new Link()
    return this.links[number]
  }

  private post(peer: Peer, asks: boolean): void {
    const { self, world } = this
    const link = this.link(peer)
    const { owed } = link
    const receiver = peer.process?.links
    link.owed = false
    if (receiver === undefined) return
    const view = this.seat.viewFor(peer.peerId)
    const question = asks && !same(view, link.asked)
    if (question) link.asked = view
    else if (!owed) return
    const theirs = receiver.link(self)
    const known = same(view, link.filed)
    if (known && !question && theirs.coming === undefined) return
    theirs.coming = known
      ? link.filed
      : this.carry(self.faulty ? world.traitors.twist(self, peer, view) : view)
    theirs.question ||= question
    receiver.coming = world.busy = true
  }

  private carry(view: View): View | undefined {
    if (!this.world.plan.wire) return view
    const { data, error } = viewSchema.safeParse(JSON.parse(JSON.stringify(view)))
    if (error === undefined || this.self.faulty) return data
    throw new Violation('accusation', `an honest member's view is refused: ${error.issues[0].path.join('.')}`)
  }
}

/** Whether two pieces of plain data are equal. */
function same(a: unknown, b: unknown): boolean {
  if (a === b) return true
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return false
  if (Array.isArray(a)) {
    return Array.isArray(b) && a.length === b.length && a.every((item, at) => same(item, b[at]))
  }
  const [one, other] = [a, b] as Record<string, unknown>[]
  let keys = 0
  for (const key in one) {
    if (!same(one[key], other[key])) return false
    keys++
  }
  for (const _ in other) keys--
  return keys === 0
}
