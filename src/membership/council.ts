/**
 * What a sitting member says on a change, and what it may do meanwhile in the app's instances.
 *
 * An ID must never get a second value in a later epoch. A decision takes the votes of n − t members, and
 * an epoch ends with n − t closed ones, so an honest member is among both. It closed only after that
 * instance had halted at it, by when t + 1 honest members held the decision. Heirs find it there (heir.ts).
 *
 * One member may have voted where another has closed and is needed. So a closed member that comes to a vote
 * takes its closing back, and votes once the log has carried that. New proposals are held back meanwhile,
 * so the instances that can do this run out.
 */
import type { Chain, Seating, Succession } from '../committee/handover.ts'
import { handoverStatement } from '../committee/handover.ts'
import { orderMembers } from '../committee/members.ts'
import {
  type Agenda,
  applyNote,
  approves,
  closers,
  decodeAgenda,
  encodeAgenda,
  noteOf,
  type Terms,
} from './agenda.ts'
import {
  type Closing,
  decodeRider,
  type Failure,
  type Note,
  noteStatement,
  readNote,
  type Wish,
} from './notes.ts'
import { Pool } from './pool.ts'
import type { Ports, Sitting } from './ports.ts'
import type { Claim, View } from './views.ts'

const OWN_KEY = 'own/note'

/** `holding`: the member makes no new proposal. `closed`: nor does it vote. */
export type Gate = 'open' | 'holding' | 'closed'

interface Own {
  readonly fingerprint: string
  readonly note: Note
  /** Of the last note that closed. The log may carry it at any time, until it has carried a later one. */
  readonly closed?: { readonly attempt: number; readonly serial: number }
}

/** What the new members say of an attempt. */
export interface Outcome {
  /** That all of them have confirmed. */
  readonly fingerprint?: string
  readonly failure?: Failure
}

export class Council {
  readonly pool: Pool
  /** This member's signature of the handover, once the epoch has ended. */
  handover: View['handover']

  private own: Own
  private signedSerial = 0
  private signing = false
  private read: { readonly bytes: Uint8Array; readonly agenda: Agenda } | undefined
  /** The committee for which this member holds back and closes. */
  private ready: Closing | undefined
  /** The attempt for which it no longer does. */
  private givenUp = -1

  constructor(
    readonly terms: Terms & Seating & { readonly self: number; readonly chain: Chain },
    private readonly ports: Ports,
    readonly sitting: Sitting,
  ) {
    const { fingerprint, members, self } = terms
    const stored = ports.records.load<Own>(OWN_KEY)
    this.own =
      stored?.fingerprint === fingerprint ? stored : { fingerprint, note: { member: self, serial: 0 } }
    this.ready = this.own.note.closing
    this.pool = new Pool({ fingerprint, members, agenda: () => this.agenda }, ports)
  }

  get agenda(): Agenda {
    const bytes = this.sitting.agenda()
    if (this.read?.bytes !== bytes) this.read = { bytes, agenda: decodeAgenda(bytes) }
    return this.read.agenda
  }

  /** This member's latest. The log has a later one than the store only if the store is an older copy. */
  get note(): Note {
    const logged = this.logged
    return logged !== undefined && logged.serial >= this.own.note.serial ? logged : this.own.note
  }

  get logged(): Note | undefined {
    return noteOf(this.agenda, this.terms.self)
  }

  get gate(): Gate {
    const { attempt, ended } = this.agenda
    const { logged, own } = this
    const inTransit = own.closed?.attempt === attempt && (logged?.serial ?? 0) < own.closed.serial
    if (ended !== undefined || inTransit || logged?.closing?.attempt === attempt) return 'closed'
    return this.aim === undefined ? 'open' : 'holding'
  }

  /** The committee for which this member is closed, or is to close. */
  get aim(): Closing | undefined {
    const { attempt } = this.agenda
    return this.ready?.attempt === attempt && this.givenUp !== attempt ? this.ready : undefined
  }

  get claim(): Claim {
    const { attempt, running } = this.agenda
    if (running === undefined) return { attempt }
    const { roster, added, length } = running
    return { attempt, running: { roster, added, length, root: this.sitting.rootAt(length) } }
  }

  /** The agenda after a slot whose cut has `rider`. `length` is that of the log before it. */
  apply(before: Uint8Array, rider: Uint8Array, length: number): Uint8Array {
    let agenda = decodeAgenda(before)
    for (const { text } of decodeRider(rider) ?? []) {
      const note = readNote(text, this.terms.members.length)
      if (note !== undefined) agenda = applyNote(this.terms, agenda, note, length)
    }
    return encodeAgenda(agenda)
  }

  approve(wish: Wish): void {
    this.givenUp = -1
    this.write({ approval: { ...wish, since: this.agenda.attempt }, closing: this.note.closing })
  }

  withdraw(failure?: Failure): void {
    if (this.note.approval !== undefined) this.write({ closing: this.note.closing, failure })
  }

  /** The app's proposals have been held back for too long. Whenever this is called, the members stay safe. */
  giveUp(): void {
    const { agenda, aim, terms } = this
    if (aim === undefined || agenda.ended !== undefined) return
    const closed = closers(agenda, aim.fingerprint)
    const culprits = terms.members.filter((_, member) => !closed.includes(member))
    this.givenUp = agenda.attempt
    this.withdraw({ kind: 'slow', culprits, witness: this.ports.self })
  }

  advance(outcomeOf: (attempt: number, roster: readonly string[]) => Outcome): void {
    const { attempt, running, stopped, ended } = this.agenda
    if (ended !== undefined) {
      this.signHandover(ended, running?.roster ?? [])
      return
    }
    if (running !== undefined && this.ready?.attempt !== attempt) {
      const { fingerprint = this.followed(), failure } = outcomeOf(attempt, running.roster)
      if (fingerprint !== undefined) this.ready = { attempt, fingerprint }
      else this.withdrawIf(attempt, running.roster, failure)
    } else if (running === undefined && stopped !== undefined) {
      this.withdrawIf(attempt - 1, stopped.roster, outcomeOf(attempt - 1, stopped.roster).failure)
    }
    this.close()
    this.sign()
  }

  /** One of t + 1 closed members is honest, and has seen every new member confirm. */
  private followed(): string | undefined {
    const { agenda, terms } = this
    const named = agenda.notes.flatMap(({ closing }) => closing?.fingerprint ?? [])
    return named.find((fingerprint) => closers(agenda, fingerprint).length > terms.t)
  }

  /** The word of one new member is enough, since any of them can stop a ceremony anyway. */
  private withdrawIf(attempt: number, roster: readonly string[], failure: Failure | undefined): void {
    const { note } = this
    const since = note.approval?.since ?? Number.POSITIVE_INFINITY
    if (failure !== undefined && since <= attempt && approves(this.terms, note, roster))
      this.withdraw(failure)
  }

  private close(): void {
    const { aim, note, sitting } = this
    const isClosed = note.closing?.attempt === this.agenda.attempt
    const may = aim !== undefined && sitting.unsettled().length === 0 && (isClosed || sitting.isWhole())
    if (may !== isClosed) this.write({ ...note, closing: may ? aim : undefined })
  }

  private write({ approval, closing, failure }: Partial<Note>): void {
    const serial = this.note.serial + 1
    const note = { member: this.terms.self, serial, approval, closing, failure }
    const closed = closing === undefined ? this.own.closed : { attempt: closing.attempt, serial }
    this.own = { fingerprint: this.terms.fingerprint, note, closed }
    this.ports.records.save(OWN_KEY, this.own)
  }

  private sign(): void {
    const { note } = this.own
    if (note.serial <= this.signedSerial) return
    this.signedSerial = note.serial
    const text = JSON.stringify(note)
    this.ports.sign(noteStatement(this.terms.fingerprint, text), (signature) => {
      this.pool.add(note, { text, signature })
    })
  }

  private signHandover(fingerprint: string, roster: readonly string[]): void {
    const ending = this.signing ? undefined : this.sitting.ending()
    if (ending === undefined) return
    this.signing = true
    const members = orderMembers(roster.map((peerId) => ({ peerId, multiaddrs: [] }))).map(
      ({ peerId }) => peerId,
    )
    const succession: Succession = { fingerprint, members, ...ending }
    this.ports.sign(handoverStatement(this.terms.chain, succession), (signature) => {
      this.handover = { succession, signature }
    })
  }
}
