/**
 * Answers peers' requests for lost frames and for decisions, within an allowance for each peer.
 *
 * Frames that are merely slow are not sent twice: they are resent only if the link has been replaced or
 * the asker has dropped frames since the last time, or as a last resort when its queue has long been empty.
 */
import type { Frame } from '../../protocols/core/frame.ts'
import type { Plain } from '../../protocols/core/sub-protocol.ts'
import { answerFetch, haltedNotice, prunedNotice } from '../../protocols/halting/fetch.ts'
import { ANSWER_RATE, FRAME_COST, REQUEST_COST } from '../limits.ts'
import { Allowance } from '../network/allowance.ts'
import type { Parts } from './parts.ts'
import type { ResendRequest } from './resend.pb.ts'
import type { Resident } from './resident.ts'

const LAST_RESORT_MS = 10_000

type AnswersParts = Pick<
  Parts,
  'gate' | 'member' | 'network' | 'ledger' | 'journal' | 'recovery' | 'residents'
>

export class Answers {
  /** Requests left unanswered because their senders were past their allowance or too slow to take more. */
  refusals = 0

  private readonly allowances: readonly Allowance[]

  constructor(private readonly parts: AnswersParts) {
    const { n } = parts.member
    this.allowances = Array.from({ length: n }, () => new Allowance(ANSWER_RATE, 2 * ANSWER_RATE))
  }

  /** Pays for one request of `from`, and says whether it is to be answered. If not, it will come again. */
  admit(from: number): boolean {
    const allowance = this.allowances[from]
    const outbox = this.parts.network.link(from)?.outbox
    if (outbox === undefined) return false
    const admitted = !outbox.congested && allowance.available
    if (admitted) allowance.spend(REQUEST_COST)
    else this.refusals++
    return admitted
  }

  /** The request has been admitted. */
  resend(from: number, id: string, request: Plain<ResendRequest>): void {
    const { gate, journal, network, recovery, residents } = this.parts
    const allowance = this.allowances[from]
    const resident = residents.get(id)
    const speaker = resident?.standing === 'speak' && !gate.isFrozen(resident) ? resident : undefined
    // Where no DECIDED will pass between the two, a notice stands for it.
    const unsaid = speaker?.instance.decision === undefined || !request.open
    const digest = unsaid && resident?.phase !== 'open' ? journal.digest(id) : undefined
    if (digest !== undefined) network.send(id, haltedNotice(from, digest))

    if (speaker !== undefined) {
      if (request.proposed) speaker.instance.noteProposer(from)
      this.resendMissing(from, speaker, request)
    } else if (digest !== undefined) return
    else if (request.decided && resident === undefined) {
      // The asker may be the last that has not halted, and need this member to decide. Alone it cannot open the instance here.
      allowance.spend(this.allowances.length * REQUEST_COST)
      recovery.askAll(id)
      return
    }
    if (request.reply) allowance.spend(recovery.ask(from, id))
  }

  fetch(from: number, request: Frame): void {
    const { journal, member, network } = this.parts
    const { id } = request
    if (!this.admit(from)) return
    const decision = journal.decision(id)
    if (decision !== undefined) {
      this.allowances[from].spend(decision.length)
      network.send(id, answerFetch(from, request, decision, member.hash))
    } else if (journal.isDecided(id) && journal.isPruned(id)) {
      network.send(id, prunedNotice(from, journal.digest(id) as Uint8Array))
    }
  }

  /** For a member that has fetched a decision, and may not say DECIDED since that has a number. */
  tellDecided(id: string): void {
    const digest = this.parts.journal.digest(id)
    for (const member of this.allowances.keys()) this.parts.network.send(id, haltedNotice(member, digest))
  }

  private resendMissing(to: number, resident: Resident, request: Plain<ResendRequest>): void {
    const { network, ledger, residents } = this.parts
    const { id, instance, served } = resident
    const link = network.link(to)
    const last = served[to]
    const now = { epoch: link?.epoch ?? 0, drops: request.drops, at: performance.now() }
    const lastResort = request.open && link?.outbox?.empty && now.at - last.at > LAST_RESORT_MS
    if (now.epoch === last.epoch && now.drops === last.drops && !lastResort) return
    // Answers would pile up behind a write that hangs.
    if (ledger.hung) return
    served[to] = now

    const missing = instance.missingAt(to, request.received)
    for (const { body } of missing) this.allowances[to].spend(FRAME_COST + body.length)
    // The newest of them may rest on records that are still being written.
    ledger.afterWrite(() => {
      if (residents.get(id) !== resident) return
      // All the requests that came during one write were admitted against the same queue.
      if (link?.outbox?.congested) {
        served[to] = last
        this.refusals++
      } else for (const outgoing of missing) network.send(id, { ...outgoing, to: { first: to, n: 1 } }, true)
    })
  }
}
