/** What passes from one epoch to the next besides the log: this serves the decisions of earlier epochs, and inherits them. */
import type { Engine } from '../engine/engine.ts'
import { TICK_MS } from '../memory/limits.ts'
import { storedCondition } from '../memory/stored.ts'
import { Requests, type RequestsComponents } from '../network/requests.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Terms } from './agenda.ts'
import { ANSWER_SIZE, ESTATE, Estate, MAX_VALUES, questionSchema } from './estate.ts'
import { type ListKind, PAGE } from './heir.ts'
import { Inheritance } from './inheritance.ts'
import { parseBounded } from './notes.ts'
import type { Records } from './ports.ts'
import type { Seat } from './seat.ts'

/** Set while the store may lack decisions that this member once held, so that its list proves nothing. */
const DOUBT_KEY = 'own/doubt'

/** A page of IDs, each of which JSON can make six times as long. */
const PAGE_SIZE = PAGE * 2048

interface LegacyInit {
  readonly self: string
  readonly seat: Seat
  readonly ledger: Ledger
  readonly records: Records
  /** Of the app's instances. */
  readonly letter: string
  readonly afresh: boolean
  /** Runs a step of the seat's rules. */
  act(step: () => void): void
  fault(peerId: string, protocol: string): void
  failed(error: Error): void
}

export class Legacy {
  inheritance: Inheritance | undefined

  private readonly requests: Requests
  private estate: Estate | undefined
  private timer: ReturnType<typeof setInterval> | undefined

  constructor(
    components: RequestsComponents,
    private readonly init: LegacyInit,
  ) {
    const { lineage } = init.seat
    this.requests = new Requests(components, {
      name: ESTATE,
      maxQuestion: PAGE_SIZE,
      maxAnswer: ANSWER_SIZE + PAGE_SIZE + lineage.committee.maxValueSize,
      allowed: (peerId) => lineage.terms.members.includes(peerId),
      addresses: (peerId) => lineage.addressesOf(peerId),
      answer: (peerId, question) => this.answer(peerId, question),
    })
  }

  start(): Promise<void> {
    return this.requests.start()
  }

  stop(): Promise<void> {
    this.close()
    return this.requests.stop()
  }

  /**
   * The last committee, if this member goes by its word. One that has lost its store may have done so years
   * after the handover, when the keys of those who left may be in any hands. It asks the present members alone.
   */
  get predecessors(): Terms | undefined {
    const { previous, terms, storedShare } = this.init.seat.lineage
    const isLate =
      storedShare === undefined && terms.members.includes(this.init.self) && terms.members.length > 1
    return isLate && !this.init.afresh ? undefined : previous
  }

  doubt(): void {
    this.init.records.save(DOUBT_KEY, true)
  }

  /** The member knows of a later epoch, and has stopped its instances of the last. */
  moved(): void {
    const condition = storedCondition(this.init.ledger)
    if (condition === 'lost' || condition === 'mending') this.doubt()
    this.close()
  }

  /** Does nothing if this member has inherited in the present epoch. */
  inherit(engine: Engine): void {
    const { self, seat, ledger, records, act, fault, failed } = this.init
    const { terms, epoch } = seat.lineage
    if (seat.inherited === epoch) return
    this.inheritance = new Inheritance({
      self,
      previous: this.predecessors,
      present: terms,
      ownList: this.predecessors !== undefined && this.gives('old'),
      estate: this.open(),
      ask: (peer, question, signal) => this.requests.ask(peer, question, signal),
      keep: (id, learned) => engine.gate.inherit(id, learned),
      written: () => ledger.written(),
      blame: (peer) => fault(peer, ESTATE),
      done: () => {
        this.inheritance = undefined
        records.save(DOUBT_KEY, undefined)
        act(() => seat.inherit())
      },
      failed,
    })
  }

  private gives(kind: ListKind): boolean {
    const { self, seat, records, afresh } = this.init
    const { previous, epoch } = seat.lineage
    if (kind === 'heir') return seat.inherited === epoch
    return previous?.members.includes(self) === true && (afresh || records.load(DOUBT_KEY) === undefined)
  }

  private async answer(peerId: string, bytes: Uint8Array): Promise<Uint8Array> {
    const question = questionSchema.safeParse(parseBounded(bytes, MAX_VALUES)).data
    if (question === undefined) this.init.fault(peerId, ESTATE)
    const answer =
      question && this.init.seat.lineage.epoch > 0 && (await this.open().answer(peerId, question))
    if (!answer) throw new Error('the question cannot be answered now')
    return answer
  }

  private open(): Estate {
    const { ledger, letter, seat } = this.init
    this.estate ??= new Estate({
      ledger,
      letter,
      epoch: seat.lineage.epoch,
      gives: (kind) => this.gives(kind),
    })
    this.timer ??= setInterval(() => this.estate?.tick(), TICK_MS)
    return this.estate
  }

  private close(): void {
    clearInterval(this.timer)
    this.inheritance?.stop()
    this.estate?.close()
    this.timer = this.inheritance = this.estate = undefined
  }
}
