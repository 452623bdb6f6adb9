/** One committee as it truly is, with ideal slots: once n − t members have proposed, a slot is any cut that passes. */
import { committeeGroup } from '../../../protocols/core/group.ts'
import type { Committee } from '../../committee/committee.ts'
import type { Ending } from '../../committee/handover.ts'
import { type Agenda, decodeAgenda } from '../../membership/agenda.ts'
import type { Council } from '../../membership/council.ts'
import type { Contest } from './app.ts'
import { NO_HASH } from './fakes.ts'
import type { Peer } from './peer.ts'
import { Violation } from './referee.ts'
import type { World } from './world.ts'

/** A member's log after some slot. */
export interface Log {
  readonly epoch: number
  readonly slots: number
  /** By length. Each stands for all the entries up to there. */
  readonly roots: readonly string[]
  readonly agenda: Uint8Array
}

export const LOG_KEY = 'log'
export const EMPTY_LOG: Log = { epoch: 0, slots: 0, roots: [NO_HASH], agenda: new Uint8Array(0) }

export interface Cut {
  readonly rider: Uint8Array | undefined
  /** `false` is a traitor's that no honest member may accept. */
  readonly kind: 'honest' | 'faulty' | 'false'
}

export function endingOf({ slots, roots }: Log): Ending {
  return { slots, length: roots.length - 1, root: roots[roots.length - 1], digest: NO_HASH, height: 0 }
}

export class Epoch {
  readonly number: number
  readonly n: number
  readonly t: number
  readonly members: readonly Peer[]
  readonly honest: readonly Peer[]
  readonly faulty: readonly Peer[]
  /** The log at the start of the epoch, and after each of its slots. */
  readonly logs: Log[]
  /** By ID. */
  readonly contests = new Map<string, Contest>()
  /** The honest members' cuts for the next slot. */
  readonly cuts = new Map<Peer, Cut>()
  agenda: Agenda
  /** Whether an honest member has sat in it, and whether one has left it. */
  begun = false
  left = false

  constructor(
    private readonly world: World,
    readonly committee: Committee,
    previous: Epoch | undefined,
  ) {
    this.number = committee.epoch ?? 0
    this.members = committee.members.map(({ peerId }) => world.peer(peerId))
    this.honest = this.members.filter(({ faulty }) => !faulty)
    this.faulty = this.members.filter(({ faulty }) => faulty)
    this.n = this.members.length
    this.t = committeeGroup(committee.protocol, this.n).t
    this.logs = [{ ...(previous?.log ?? EMPTY_LOG), epoch: this.number, agenda: EMPTY_LOG.agenda }]
    this.agenda = decodeAgenda(EMPTY_LOG.agenda)
  }

  get log(): Log {
    return this.logs[this.logs.length - 1]
  }

  /** The log one slot after `log`, if that slot is decided. */
  after(log: Log): Log | undefined {
    return this.logs[log.slots - this.logs[0].slots + 1]
  }

  /** Whether the next slot can be decided. The traitors help only where they like. */
  get ripe(): boolean {
    return this.cuts.size + (this.world.traitors.helps ? this.faulty.length : 0) >= this.n - this.t
  }

  /** Puts one of the cuts to an honest member's check. `then` is called whatever comes of it. */
  tryCut(council: Council, then: () => void): void {
    const { log, world } = this
    const { rider, kind } = world.traitors.cut(this) ?? world.random.pick([...this.cuts.values()])
    const checked = (valid: boolean): void => {
      if (kind === (valid ? 'false' : 'honest')) {
        throw valid
          ? new Violation('forgery', 'a cut with a false note passes')
          : new Violation('accusation', "an honest member's cut is refused")
      }
      if (!valid) world.referee.reached.add('refused a false note in a cut')
      else if (this.log === log) this.decide(council, rider)
      then()
    }
    if (rider === undefined) checked(true)
    else council.pool.checkRider(rider, checked)
  }

  private decide(council: Council, rider: Uint8Array | undefined): void {
    const { log, world } = this
    const entry =
      world.appends > 0 ? [world.fakes.hash(`${endingOf(log).root} ${this.number} ${log.slots}`)] : []
    const agenda = rider === undefined ? log.agenda : council.apply(log.agenda, rider, log.roots.length - 1)
    const before = this.agenda
    world.appends -= entry.length
    this.logs.push({ ...log, slots: log.slots + 1, roots: [...log.roots, ...entry], agenda })
    this.agenda = decodeAgenda(agenda)
    this.cuts.clear()
    world.referee.slot(this, before)
  }
}
