/**
 * One member's log under one committee, as a deterministic state machine: the rules of the files beside this one, joined.
 * Events only change state. `turn` then does all that has become due, and `tick` repeats what may have been lost.
 *
 * What must be on disk: a batch and its place on the shelf before this member's signature of it
 * leaves; the number of a slot before any vote in it; a slot's changes before an index is given out.
 */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { Author } from './author.ts'
import { Backlog } from './backlog.ts'
import { entriesOf } from './batch.ts'
import { Canvass } from './canvass.ts'
import { decodeCut, encodeCut, splitRider } from './cut.ts'
import { Fetcher } from './fetcher.ts'
import type { History } from './history.ts'
import type { Lasting } from './lasting.ts'
import { Peers } from './peers.ts'
import type { LaneMessage, LogMessage, Ports, RangeMessage, Terms } from './ports.ts'
import { Rescue } from './rescue.ts'
import { keyOf, Shelf } from './shelf.ts'
import { Signer } from './signer.ts'
import { Slots } from './slots.ts'
import { Supplier } from './supplier.ts'
import { Sync } from './sync.ts'
import { Tips } from './tips.ts'
import { Witness } from './witness.ts'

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
  readonly canvass: Canvass
  readonly witness: Witness
  readonly rescue: Rescue

  private readonly tips: Tips
  private readonly backlog: Backlog
  private readonly supplier: Supplier
  /** By lane, without this member's own. */
  private readonly signers = new Map<number, Signer>()
  /** The history's `kept.past` and applied slots, as the last turn left them. */
  private past = 0
  private applied = 0

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    readonly lasting: Lasting,
  ) {
    const { signers } = this
    const { history, line } = lasting
    const shelf = new Shelf(terms, ports.disk)
    const tips = new Tips(terms, ports, history)
    const peers = new Peers(terms, ports, history, tips)
    const slots = new Slots(terms, ports, history, tips)
    const backlog = new Backlog(terms, ports, history, shelf, (place) =>
      signers.get(place.lane)?.shelve(place),
    )
    const adopt = (values: readonly Uint8Array[]): void => this.adopt(values)
    const witness = new Witness(terms, ports, lasting, peers)
    const parts = { lasting, history, line, shelf, tips, peers, slots, backlog, signers, witness, adopt }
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
    this.witness = witness
    this.canvass = new Canvass(terms, ports, parts)
    this.rescue = new Rescue(terms, ports, parts)
  }

  /** Whether a tick has anything to do. */
  get busy(): boolean {
    return [this.tips, this.sync, ...this.ticking].some(({ busy }) => busy)
  }

  /** The entries that this member holds and that have no index yet. */
  get waiting(): number {
    return [...this.signers.values()].reduce((sum, { waiting }) => sum + waiting, this.author.waiting)
  }

  /** Once the lasting part is loaded. */
  load(): void {
    this.history.expectLanes(this.terms.n)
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

  /** Appends entries for which no caller waits. Half of the line is kept for those that have one. */
  adopt(values: readonly Uint8Array[]): void {
    const { lasting } = this
    if (lasting.line.hasRoom(1 / 2)) for (const value of values) lasting.append(value, () => {})
  }

  /** Whether `value` is a valid cut, which rests on its signatures alone. `then` may be called at once. */
  checkCut(value: Uint8Array, then: (valid: boolean) => void): void {
    const { riders } = this.ports
    const { cut: bytes, rider } = splitRider(new Uint8Array(value))
    const cut = rider === undefined || riders !== undefined ? decodeCut(bytes, this.terms) : undefined
    const checks = (cut?.length ?? 0) + Number(rider !== undefined)
    if (cut === undefined || checks === 0) {
      then(cut !== undefined)
      return
    }
    const verdicts: boolean[] = []
    const checked = (valid: boolean): void => {
      if (verdicts.push(valid) === checks) then(!verdicts.includes(false))
    }
    for (const certificate of cut) this.tips.check(certificate, checked)
    if (rider !== undefined) riders?.check(rider, checked)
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
    this.canvass.repeat([member])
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
    this.receiveOnPoints(from, message)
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
    if (this.applied !== history.applied.slots) this.jumped()
    while (history.applied.length - history.written.length < UNWRITTEN_ENTRIES && this.backlog.applyNext()) {
      this.author.applied()
    }
    this.applied = history.applied.slots
    this.fetcher.turn()
    this.author.turn()
    for (const signer of this.signers.values()) signer.turn()
    this.shelf.save()
    this.slots.turn()
    this.supplier.turn()
    this.sync.turn()
    this.canvass.turn()
    this.witness.turn()
    this.peers.turn()
    if (this.past === history.kept.past) return
    this.past = history.kept.past
    this.ports.agreement.closePast()
  }

  /** A moment has passed. A turn is due after it. */
  tick(): void {
    const stuck = this.tips.tick()
    if (stuck.length > 0) this.peers.tellAll({ tips: encodeCut(stuck) })
    for (const part of this.ticking) part.tick()
    this.sync.repeat(this.terms.others)
  }

  /** The committee has ended. Nothing is to be called after this. */
  retire(): void {
    this.author.retire()
    this.shelf.save()
  }

  private get ticking(): { readonly busy: boolean; tick(): void }[] {
    const { peers, author, fetcher, supplier, canvass, witness, rescue } = this
    return [peers, author, fetcher, supplier, canvass, witness, rescue, ...this.signers.values()]
  }

  private receiveOnPoints(from: number, { sign, vote, demand, stuck, point }: LogMessage): void {
    if (sign !== undefined) this.witness.receiveRequest(from, sign)
    if (demand !== undefined) this.witness.receiveDemand(from, demand)
    if (vote !== undefined) this.canvass.receive(from, vote)
    if (stuck) this.rescue.receiveStuck(from)
    if (point !== undefined) this.rescue.receivePoint(from, point)
  }

  /** The history has moved by a transfer, now or just before a restart. */
  private jumped(): void {
    for (let lane = 0; lane < this.terms.n; lane++) this.shelf.pass(lane, this.history.heights[lane], [])
    this.backlog.jumped()
    this.fetcher.jumped()
    this.author.applied()
  }
}
