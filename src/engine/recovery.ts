/**
 * Makes links that lose frames look like links that lose none. This is the asking side, and answers.ts
 * the other.
 *
 * A member that has heard nothing new of an instance for a while tells each peer which of its frames
 * it has. The peer sends the rest, or says that it has halted, upon which the decision is fetched.
 *
 * The timer here only ever asks. No decision depends on it.
 */
import { note } from '../../protocols/core/frame.ts'
import { type Plain, subProtocol } from '../../protocols/core/sub-protocol.ts'
import type { Parts } from './parts.ts'
import { ResendRequest } from './resend.pb.ts'

export const RESEND = subProtocol<ResendRequest>('resend', ResendRequest, { numbered: false })

const SWEEP_MS = 125
const FIRST_PAUSE_MS = 500
const LONGEST_PAUSE_MS = 8000
/** The longest that progress puts off asking, since a faulty member can feign some. */
const LONGEST_DELAY_MS = 2000
/** How many decided instances on the shelf are asked after at a time, and how often. */
const PARKED_AT_ONCE = 256
const PARKED_PAUSE_MS = 2000

const NOTHING = new Uint8Array(0)

interface Pending {
  pause: number
  asked: number
  due: number
}

type RecoveryParts = Pick<
  Parts,
  'gate' | 'member' | 'network' | 'residents' | 'room' | 'shelf' | 'stepper' | 'guard' | 'isAwaited'
>

export class Recovery {
  /** The instances that are in memory, or whose decision someone waits for. */
  private readonly pending = new Map<string, Pending>()
  /** By peer: how often its frames were dropped. */
  private readonly drops: number[]
  /** What this member tells the others is its first: see room.ts. */
  private first: string | undefined
  private parkedDue = 0
  private timer: ReturnType<typeof setInterval> | undefined

  constructor(private readonly parts: RecoveryParts) {
    this.drops = new Array(parts.member.n).fill(0)
  }

  /** Asks after `id` whenever it has been quiet. */
  track(id: string): void {
    const at = performance.now()
    this.pending.set(id, { pause: FIRST_PAUSE_MS, asked: at, due: at + FIRST_PAUSE_MS })
    this.start()
  }

  progressed(id: string): void {
    const pending = this.pending.get(id)
    if (pending === undefined) return
    pending.pause = FIRST_PAUSE_MS
    pending.due = Math.min(performance.now() + FIRST_PAUSE_MS, pending.asked + LONGEST_DELAY_MS)
  }

  /** The instance has left memory, or a caller has stopped waiting for it. */
  forget(id: string): void {
    if (!this.parts.residents.has(id) && !this.parts.isAwaited(id)) this.pending.delete(id)
  }

  /** The timer stops by itself when there is nothing to ask after. */
  start(): void {
    this.timer ??= setInterval(() => this.parts.guard(() => this.sweep()), SWEEP_MS)
  }

  stop(): void {
    clearInterval(this.timer)
  }

  dropped(member: number): void {
    this.drops[member]++
  }

  droppedOfAll(): void {
    for (const member of this.drops.keys()) this.dropped(member)
  }

  linkOpened(member: number): void {
    for (const id of this.pending.keys()) this.ask(member, id, this.parts.residents.has(id))
  }

  askAll(id: string, reply = false): void {
    for (const member of this.drops.keys()) this.ask(member, id, reply)
  }

  /** Gives the size of the bitmap sent, which the peer sets by how it numbers its frames. */
  ask(member: number, id: string, reply = false): number {
    const { network, residents, shelf } = this.parts
    if (network.link(member)?.outbox === undefined) return 0
    const resident = residents.get(id)
    const instance = resident?.standing === 'speak' ? resident.instance : undefined
    // A listener has no use for frames that it has dropped, and nor has an instance on the shelf.
    const wantsFrames = resident === undefined ? !shelf.isParked(id) : instance !== undefined
    const request: Plain<ResendRequest> = {
      received: resident?.instance.receivedFrom(member) ?? NOTHING,
      open: instance !== undefined,
      proposed: instance?.proposed ?? false,
      drops: wantsFrames ? this.drops[member] : 0,
      reply,
      decided: resident === undefined ? shelf.isParked(id) : resident.phase === 'decided',
      first: id === this.first,
      sent: instance?.missingAt(member, NOTHING).length ?? 0,
    }
    network.send(id, note(RESEND, member, request))
    return request.received.length
  }

  private sweep(): void {
    const { gate, residents, room, shelf, stepper } = this.parts
    const now = performance.now()
    this.name(gate.urgent() ?? room.oldest())
    for (const [id, pending] of this.pending) {
      if (pending.due > now) continue
      pending.pause = Math.min(2 * pending.pause, LONGEST_PAUSE_MS)
      pending.asked = now
      pending.due = now + pending.pause
      const resident = residents.get(id)
      if (resident?.instance.behind) stepper.give(resident, { type: 'nudge' })
      this.askAll(id)
    }
    if (now >= this.parkedDue) {
      this.parkedDue = now + PARKED_PAUSE_MS
      for (const id of shelf.takeTurns(PARKED_AT_ONCE)) this.askUndecided(id)
    }
    if (this.pending.size > 0 || shelf.hasParked) return
    clearInterval(this.timer)
    this.timer = undefined
  }

  private name(first: string | undefined): void {
    if (first === this.first) return
    this.first = first
    this.parts.room.noteFirst(this.parts.member.self, first)
    // An instance that has long been quiet may have been waiting for the room that a first gets.
    const pending = this.pending.get(first ?? '')
    if (pending === undefined || pending.pause === FIRST_PAUSE_MS) return
    pending.pause = FIRST_PAUSE_MS
    pending.due = 0
  }

  private askUndecided(id: string): void {
    const { deciders } = this.parts.shelf.summary(id)
    for (const member of this.drops.keys()) if (!deciders.includes(member)) this.ask(member, id)
  }
}
