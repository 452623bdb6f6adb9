/**
 * One member's log as a deterministic state machine: the rules of the files beside this one, joined.
 * Events only change state. `turn` then does all that has become due, and `tick` repeats what may have been lost.
 *
 * What must be on disk: a batch and its place on the shelf before this member's signature of it
 * leaves; the number of a slot before any vote in it; a slot's changes before an index is given out.
 */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { Author } from './author.ts'
import { Backlog } from './backlog.ts'
import { entriesOf, leafOf } from './batch.ts'
import { decodeCut, encodeCut } from './cut.ts'
import { Fetcher } from './fetcher.ts'
import { History } from './history.ts'
import type { Outcome, Waiting } from './line.ts'
import { Peers } from './peers.ts'
import type { LaneMessage, LogMessage, Ports, RangeMessage, Terms } from './ports.ts'
import { keyOf, Shelf } from './shelf.ts'
import { Signer } from './signer.ts'
import { Slots } from './slots.ts'
import { Supplier } from './supplier.ts'
import { Sync } from './sync.ts'
import { Tips } from './tips.ts'

/** Applying stops for a write after this many entries, so that a backlog is not all in memory at once. */
const UNWRITTEN_ENTRIES = 65_536

export class Replica {
  readonly history: History
  readonly shelf: Shelf
  readonly slots: Slots
  readonly peers: Peers
  readonly author: Author
  readonly fetcher: Fetcher
  readonly sync: Sync

  private readonly tips: Tips
  private readonly backlog: Backlog
  private readonly supplier: Supplier
  /** By lane, without this member's own. */
  private readonly signers = new Map<number, Signer>()

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
  ) {
    const { signers } = this
    const history = new History(terms, ports)
    const shelf = new Shelf(terms, ports.disk)
    const tips = new Tips(terms, ports, history)
    const peers = new Peers(terms, ports, history, tips)
    const slots = new Slots(terms, ports, history, tips)
    const backlog = new Backlog(terms, ports, history, shelf, (place) =>
      signers.get(place.lane)?.shelve(place),
    )
    const adopt = (values: readonly Uint8Array[]): void => this.adopt(values)
    const parts = { history, shelf, tips, peers, slots, backlog, signers, adopt }
    for (const lane of terms.others) signers.set(lane, new Signer(terms, ports, parts, lane))
    this.history = history
    this.shelf = shelf
    this.tips = tips
    this.peers = peers
    this.slots = slots
    this.backlog = backlog
    this.author = new Author(terms, ports, parts)
    this.fetcher = new Fetcher(terms, ports, parts)
    this.supplier = new Supplier(terms, ports)
    this.sync = new Sync(terms, ports, parts)
  }

  /** Whether a tick has anything to do. */
  get busy(): boolean {
    const { author, tips, peers, fetcher, supplier, sync } = this
    return [author, tips, peers, fetcher, supplier, sync, ...this.signers.values()].some(({ busy }) => busy)
  }

  /** The entries that this member holds and that have no index yet. */
  get waiting(): number {
    return [...this.signers.values()].reduce((sum, { waiting }) => sum + waiting, this.author.waiting)
  }

  load(): void {
    this.history.load()
    this.shelf.load()
    this.slots.load()
  }

  /** Puts the entries that this member was offering when it stopped back in line. */
  resume(): void {
    for (const outline of this.shelf.all(this.terms.self).sort((a, b) => a.height - b.height)) {
      const bytes = this.ports.disk.get(keyOf(outline))
      this.adopt((bytes && entriesOf(bytes)) ?? [])
    }
  }

  /** Takes a copy, so that the caller may use its array again. */
  append(value: Uint8Array, done: (outcome: Outcome) => void): Waiting {
    return this.author.line.join({ value, leaf: leafOf(this.terms, value), done })
  }

  /** Appends entries for which no caller waits. Half of the line is kept for those that have one. */
  adopt(values: readonly Uint8Array[]): void {
    if (this.author.line.hasRoom(1 / 2)) for (const value of values) this.append(value, () => {})
  }

  /** Whether `value` is a valid cut, which rests on its signatures alone. `then` may be called at once. */
  checkCut(value: Uint8Array, then: (valid: boolean) => void): void {
    const cut = decodeCut(new Uint8Array(value), this.terms)
    if (cut === undefined || cut.length === 0) {
      then(cut !== undefined)
      return
    }
    const verdicts: boolean[] = []
    for (const certificate of cut) {
      this.tips.check(certificate, (valid) => {
        if (verdicts.push(valid) === cut.length) then(!verdicts.includes(false))
      })
    }
  }

  decided(slot: number): void {
    this.slots.decided(slot)
    this.backlog.decided()
  }

  linkOpened(member: number): void {
    const signer = this.signers.get(member)
    if (signer === undefined) return
    signer.lastOffered = undefined
    this.peers.greet(member, true)
    this.author.linkOpened(member)
    this.fetcher.linkOpened(member)
    this.sync.repeat([member])
  }

  receive(from: number, message: LogMessage): void {
    const { head, differs, tips, answer, wants, sync, claim } = message
    const certificates = tips === undefined ? [] : decodeCut(new Uint8Array(tips), this.terms)
    const whole =
      head?.digest.length === HASH_SIZE && (differs === undefined || differs.digest.length === HASH_SIZE)
    if (!whole || certificates === undefined) {
      this.ports.blame(from, 'malformed')
      return
    }
    this.peers.heard(from, head, message)
    this.slots.settle(this.peers.known.slots)
    this.tips.heard(from, certificates)
    if (answer !== undefined) this.author.receive(from, answer)
    if (wants !== undefined) this.supplier.receive(from, wants)
    if (sync !== undefined) this.sync.receiveQuestion(from, sync)
    if (claim !== undefined) this.sync.receiveClaim(from, claim)
  }

  receiveLane(from: number, message: LaneMessage): void {
    this.signers.get(from)?.receive(message)
  }

  receiveRange(from: number, { batches }: RangeMessage): void {
    this.fetcher.receive(from, batches)
    this.shelf.save()
  }

  turn(): void {
    const { history } = this
    while (history.applied.length - history.written.length < UNWRITTEN_ENTRIES && this.backlog.applyNext()) {
      this.author.applied()
    }
    this.fetcher.turn()
    this.author.turn()
    for (const signer of this.signers.values()) signer.turn()
    this.shelf.save()
    this.slots.turn()
    this.supplier.turn()
    this.sync.turn()
    this.peers.turn()
  }

  /** A moment has passed. A turn is due after it. */
  tick(): void {
    const stuck = this.tips.tick()
    if (stuck.length > 0) this.peers.tellAll({ tips: encodeCut(stuck) })
    for (const part of [this.peers, this.author, this.fetcher, this.supplier, ...this.signers.values()])
      part.tick()
    this.sync.repeat(this.terms.others)
  }
}
