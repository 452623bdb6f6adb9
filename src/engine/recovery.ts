/**
 * Makes links that lose frames look like links that lose none.
 *
 * A member that has heard nothing new of an instance for a while tells each peer which of its frames
 * it has. The peer sends the rest, or says that it has halted, upon which the decision is fetched.
 * Frames that are merely slow are not sent twice: a peer resends only if its link has been replaced or
 * the asker has dropped frames since it last did, or as a last resort when its queue has long been empty.
 *
 * The timer here only ever asks. No decision depends on it.
 */
import { type Frame, note, type Outgoing } from '../../protocols/core/frame.ts'
import type { Member } from '../../protocols/core/scope.ts'
import { type Plain, subProtocol } from '../../protocols/core/sub-protocol.ts'
import { answerFetch, haltedNotice } from '../../protocols/halting/fetch.ts'
import type { Instance } from '../../protocols/instance.ts'
import { ANSWER_RATE, FRAME_COST, REQUEST_COST } from '../limits.ts'
import { Allowance } from '../network/allowance.ts'
import type { Network } from '../network/network.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Journal } from './journal.ts'
import { ResendRequest } from './resend.pb.ts'

export const RESEND = subProtocol<ResendRequest>('resend', ResendRequest, { numbered: false })

const SWEEP_MS = 125
const FIRST_PAUSE_MS = 500
const LONGEST_PAUSE_MS = 8000
/** The longest that progress puts off asking, since a faulty member can feign some. */
const LONGEST_DELAY_MS = 2000
const LAST_RESORT_MS = 10_000

/** An instance that is open, or whose decision someone waits for. */
interface Pending {
  instance: Instance | undefined
  pause: number
  asked: number
  due: number
  /** By peer: how things stood when it was last sent all that it lacked. */
  served: { epoch: number; drops: number; at: number }[]
}

interface RecoveryInit {
  readonly member: Member
  readonly network: Network
  readonly ledger: Ledger
  readonly journal: Journal
  /** The instance is behind, and has been quiet for a moment. */
  nudge(id: string): void
}

export class Recovery {
  /** Requests left unanswered because their senders were past their allowance or too slow to take more. */
  refusals = 0

  private readonly pending = new Map<string, Pending>()
  private readonly peers: { drops: number; allowance: Allowance }[]
  private timer: ReturnType<typeof setInterval> | undefined

  constructor(private readonly init: RecoveryInit) {
    this.peers = Array.from({ length: init.member.n }, () => ({
      drops: 0,
      allowance: new Allowance(ANSWER_RATE, 2 * ANSWER_RATE),
    }))
  }

  /** Asks after `id` whenever it has been quiet, until `forget`. Without an instance, only for its decision. */
  track(id: string, instance?: Instance): void {
    const at = performance.now()
    const served = this.peers.map((_, member) => ({
      epoch: this.init.network.link(member)?.epoch ?? 0,
      drops: 0,
      at,
    }))
    this.pending.set(id, { instance, pause: FIRST_PAUSE_MS, asked: at, due: at + FIRST_PAUSE_MS, served })
    this.timer ??= setInterval(() => this.sweep(), SWEEP_MS)
  }

  progressed(id: string): void {
    const pending = this.pending.get(id)
    if (pending === undefined) return
    pending.pause = FIRST_PAUSE_MS
    pending.due = Math.min(performance.now() + FIRST_PAUSE_MS, pending.asked + LONGEST_DELAY_MS)
  }

  forget(id: string): void {
    this.pending.delete(id)
  }

  stop(): void {
    this.pending.clear()
    this.sweep()
  }

  dropped(member: number): void {
    this.peers[member].drops++
  }

  linkOpened(member: number): void {
    for (const [id, { instance }] of this.pending) this.ask(member, id, instance !== undefined)
  }

  askAll(id: string): void {
    for (const member of this.peers.keys()) this.ask(member, id, false)
  }

  answerResend(from: number, { id, message }: Frame): void {
    if (!this.admit(from)) return
    const request = message as Plain<ResendRequest>
    const pending = this.pending.get(id)
    if (pending?.instance !== undefined) {
      if (request.proposed) pending.instance.noteProposer(from)
      this.resend(from, id, pending.instance, pending, request)
    } else if (this.init.journal.isDecided(id)) {
      this.init.network.send(id, haltedNotice(from))
      return
    } else if (request.decided) {
      // The asker may be the last that has not halted, and need this member to decide. Alone it cannot open the instance here.
      this.peers[from].allowance.spend(this.peers.length * REQUEST_COST)
      this.askAll(id)
      return
    }
    if (request.reply) this.peers[from].allowance.spend(this.ask(from, id, false))
  }

  answerFetch(from: number, request: Frame): void {
    const decision = this.admit(from) ? this.init.journal.decision(request.id) : undefined
    if (decision === undefined) return
    this.peers[from].allowance.spend(decision.length)
    this.init.network.send(request.id, answerFetch(from, request, decision, this.init.member.hash))
  }

  /** Whether a request of `from` is to be answered. If not, it will ask again. */
  admit(from: number): boolean {
    const { allowance } = this.peers[from]
    const outbox = this.init.network.link(from)?.outbox
    if (outbox === undefined) return false
    const admitted = !outbox.congested && allowance.available
    if (admitted) allowance.spend(REQUEST_COST)
    else this.refusals++
    return admitted
  }

  private resend(
    to: number,
    id: string,
    instance: Instance,
    pending: Pending,
    request: Plain<ResendRequest>,
  ): void {
    const { network, ledger } = this.init
    const link = network.link(to)
    const last = pending.served[to]
    const now = { epoch: link?.epoch ?? 0, drops: request.drops, at: performance.now() }
    const lastResort = request.open && link?.outbox?.empty && now.at - last.at > LAST_RESORT_MS
    if (now.epoch === last.epoch && now.drops === last.drops && !lastResort) return
    pending.served[to] = now

    const missing = instance.missingAt(to, request.received)
    for (const { body } of missing) this.peers[to].allowance.spend(FRAME_COST + body.length)
    const only = (outgoing: Outgoing): Outgoing => ({ ...outgoing, to: { first: to, n: 1 } })
    // The newest of them may rest on records that are still being written.
    ledger.afterWrite(() => {
      if (this.pending.get(id) !== pending) return
      // All the requests that came during one write were admitted against the same queue.
      if (link?.outbox?.congested) {
        pending.served[to] = last
        this.refusals++
      } else for (const outgoing of missing) network.send(id, only(outgoing), true)
    })
  }

  /** Gives the size of the bitmap sent, which the peer sets by how it numbers its frames. */
  private ask(member: number, id: string, reply: boolean): number {
    if (this.init.network.link(member)?.outbox === undefined) return 0
    const instance = this.pending.get(id)?.instance
    const request = {
      received: instance?.receivedFrom(member) ?? new Uint8Array(0),
      open: instance !== undefined,
      proposed: instance?.proposed ?? false,
      drops: this.peers[member].drops,
      reply,
      decided: instance?.decision !== undefined,
    }
    this.init.network.send(id, note(RESEND, member, request))
    return request.received.length
  }

  private sweep(): void {
    const now = performance.now()
    for (const [id, pending] of this.pending) {
      if (pending.due > now) continue
      pending.pause = Math.min(2 * pending.pause, LONGEST_PAUSE_MS)
      pending.asked = now
      pending.due = now + pending.pause
      if (pending.instance?.behind) this.init.nudge(id)
      this.askAll(id)
    }
    if (this.pending.size > 0) return
    clearInterval(this.timer)
    this.timer = undefined
  }
}
