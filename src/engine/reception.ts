/** Where a peer's frame goes: to its instance, to the lobby, or nowhere. It may open an instance, wake one or halt one. */
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Frame } from '../../protocols/core/frame.ts'
import type { Plain } from '../../protocols/core/sub-protocol.ts'
import { FETCH, haltedNotice, isFetchRequest } from '../../protocols/halting/fetch.ts'
import { claimedDigest, HALTING } from '../../protocols/halting/halting.ts'
import type { FetchMessage, HaltingMessage } from '../../protocols/halting/messages.pb.ts'
import { LOOKUP_RATE } from '../limits.ts'
import { Allowance } from '../network/allowance.ts'
import type { Parts } from './parts.ts'
import { RESEND } from './recovery.ts'
import type { ResendRequest } from './resend.pb.ts'
import type { Resident } from './resident.ts'
import { countBits } from './shelf.ts'

/** Bytes of journal a second that one peer may have replayed, and what a replay costs besides, for each member. */
const WAKE_RATE = 32 * 2 ** 20
const WAKE_COST = 2 ** 18

export class Reception {
  /** By peer. A read of the store costs far more than a small frame, and a replay far more than a read. */
  private readonly allowances: readonly { reads: Allowance; wakes: Allowance }[]

  constructor(private readonly parts: Parts) {
    this.allowances = Array.from({ length: parts.member.n }, () => ({
      reads: new Allowance(LOOKUP_RATE, 2 * LOOKUP_RATE),
      wakes: new Allowance(WAKE_RATE, 2 * WAKE_RATE),
    }))
  }

  receive(from: number, frame: Frame): void {
    const { answers, fault, residents, shelf, stepper, tenantOf } = this.parts
    const { id, protocol } = frame
    const resident = residents.get(id)
    if (resident === undefined && !tenantOf(id)?.owns(id.slice(1))) {
      fault({ member: from, kind: 'malformed', protocol: protocol.name }, undefined)
    } else if (tenantOf(id)?.isPast?.(id.slice(1))) this.past(from, frame)
    else if (protocol === RESEND) this.request(from, id, frame.message as Plain<ResendRequest>)
    else if (isFetchRequest(frame)) answers.fetch(from, frame)
    else if (resident?.phase === 'halted') this.late(from, frame)
    else if (resident !== undefined) stepper.deliver(resident, from, frame)
    else if (shelf.isParked(id)) this.countDecider(from, frame)
    else if (shelf.has(id)) {
      const woken = this.wake(from, id)
      if (woken !== undefined) stepper.deliver(woken, from, frame)
    } else this.seat(from, id, frame)
  }

  private request(from: number, id: string, request: Plain<ResendRequest>): void {
    const { answers, residents, room, shelf } = this.parts
    if (request.first) room.noteFirst(from, id)
    if (answers.admit(from)) {
      if (shelf.has(id) && this.needs(from, id, request)) this.wake(from, id)
      answers.resend(from, id, request)
    }
    if (request.open && residents.has(id)) this.parts.gate.sought(from, id)
    else if (request.open && !shelf.has(id)) this.seat(from, id)
  }

  /** A peer that has the decision may need this member's word in order to halt. The others get nothing. */
  private past(from: number, { id, protocol, message }: Frame): void {
    const { answers, network } = this.parts
    const decided = protocol === RESEND && (message as ResendRequest).decided
    if (decided && answers.admit(from)) network.send(id, haltedNotice(from))
  }

  /** Whether the asker can get further only if the instance comes back from the shelf. */
  private needs(from: number, id: string, request: Plain<ResendRequest>): boolean {
    const { shelf } = this.parts
    // A peer that has just come back is first told of the decision, which it may be able to fetch.
    if (shelf.isParked(id)) return request.open && !request.decided && !request.reply && !shelf.isResting(id)
    if (request.decided || !request.open) return request.decided
    if (!request.reply && !shelf.isResting(id)) return true
    const { taken, sent } = shelf.summary(id)
    return request.sent > taken[from] || countBits(request.received) < sent[from]
  }

  /** If the peer is past its allowance, it will ask again. */
  private wake(from: number, id: string): Resident | undefined {
    const { journal, member, residents } = this.parts
    const { wakes } = this.allowances[from]
    if (!wakes.available) return undefined
    wakes.spend(member.n * WAKE_COST + journal.size(id))
    return residents.wake(id)
  }

  /** A decided instance halts on the shelf, without a replay. */
  private countDecider(from: number, frame: Frame): void {
    const { journal, ledger, residents, shelf, splits } = this.parts
    const { id } = frame
    if (!saysDecided(frame) || !this.payForRead(from)) return
    splits.late(from, frame)
    const summary = shelf.summary(id)
    if (summary.deciders.includes(from)) return
    const claimed = claimedDigest(frame)
    if (claimed !== undefined && !equalBytes(claimed, journal.digest(id) as Uint8Array)) return
    residents.putAway(id, { ...summary, deciders: [...summary.deciders, from] })
    ledger.writeSoon()
  }

  /** Joins an instance once an honest member must have it open. If there is no room, they will ask again. */
  private seat(from: number, id: string, frame?: Frame): void {
    const { journal, lobby, recovery, residents, room, tenantOf } = this.parts
    if (lobby.sendersOf(id) === 0) {
      if (!journal.isLatelyDecided(id) && !this.payForRead(from)) {
        recovery.dropped(from)
        return
      }
      if (journal.isDecided(id)) {
        if (frame !== undefined) this.late(from, frame)
        return
      }
    }
    lobby.add(from, id, frame)
    if (lobby.sendersOf(id) <= this.parts.t) return
    if (tenantOf(id)?.admits?.(id.slice(1)) ?? room.takeToJoin(id)) residents.open(id)
  }

  /** The instance has halted here. */
  private late(from: number, frame: Frame): void {
    this.parts.splits.late(from, frame)
    this.parts.missed.late(from, frame)
  }

  private payForRead(from: number): boolean {
    const { reads } = this.allowances[from]
    if (!reads.available) return false
    reads.spend(1)
    return true
  }
}

/** Whether the frame is a DECIDED, or the notice that stands for one. */
function saysDecided({ protocol, message }: Frame): boolean {
  if (protocol === HALTING) return (message as HaltingMessage).decided
  return protocol === FETCH && (message as FetchMessage).halted === true
}
