/**
 * This member's part in one peer's lane. It signs a batch once it has stored it, holds its ancestors
 * down to the applied height, and has found its entries valid. So a certificate shows that an honest
 * member can supply all that applying the batch will take.
 *
 * A batch that it cannot sign, or not yet, stays loose in memory: its parent may still be applied, and
 * if the others certify it, it need not be fetched.
 */
import { toBitmap } from '../../protocols/core/bitmap.ts'
import { equalBytes, HASH_SIZE } from '../../protocols/core/bytes.ts'
import type { FaultKind } from '../../protocols/core/sub-protocol.ts'
import { Adopter, type AdopterParts } from './adopter.ts'
import {
  type Batch,
  entriesOf,
  HEADER_SIZE,
  type Outline,
  type Place,
  readBatch,
  readHeader,
  readPlace,
} from './batch.ts'
import { statementOf } from './cut.ts'
import { Cursor, NO_HASH } from './fields.ts'
import type { Peers } from './peers.ts'
import type { Answer, LaneMessage, Ports, Terms } from './ports.ts'
import type { Shelf } from './shelf.ts'

/** Batches of one lane that the predicate may be at work on. */
const MOST_JUDGED = 4

/** What an author is charged for each page of hashes that its repeated entries make this member read. */
const READ_WEIGHT = 2048

interface Offered {
  readonly batch: Batch
  state: 'new' | 'judging' | 'valid' | 'signing' | 'answered'
  answer?: Omit<Answer, 'batch'>
  /** The entries before this place are known to be in the log. */
  logged: number
  /** The slot at which there was no room for it. There is none until that slot is applied. */
  fullAt?: number
}

interface Parts extends AdopterParts {
  readonly shelf: Shelf
  readonly peers: Peers
}

export class Signer {
  /** The height of the last batch that came over the present link, if one did. */
  lastOffered: number | undefined

  /** The batches that are not on the shelf, and the latest two in any case. The oldest first. */
  private offered: Offered[] = []
  private readonly adopter: Adopter
  private judging = 0
  private credit: number

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly parts: Parts,
    private readonly lane: number,
  ) {
    this.credit = terms.bounds.wasteBurst
    this.adopter = new Adopter(terms, ports, parts, lane)
  }

  get busy(): boolean {
    return this.credit <= 0 || this.adopter.busy
  }

  /** The entries of the batches that this member has stored, and that are certified or still on offer. */
  get waiting(): number {
    const certified = this.parts.tips.heightOf(this.lane)
    const counts = this.parts.shelf
      .all(this.lane)
      .map(({ height, count }) => (height <= certified ? count : 0))
    return counts.reduce((sum, count) => sum + count, this.adopter.waiting)
  }

  receive({ batch, poll }: LaneMessage): void {
    if (batch !== undefined) {
      const fault = this.receiveBatch(batch)
      if (fault !== undefined) this.ports.blame(this.lane, fault)
    } else if (poll === undefined) this.adopter.withdrawn()
    else if (poll.length === HEADER_SIZE) this.receivePoll(readPlace(new Cursor(poll)))
    else this.ports.blame(this.lane, 'malformed')
  }

  /** Moves a loose batch that a decision names to the shelf. */
  shelve(place: Place): Outline | undefined {
    const batch = this.find(place)?.batch
    if (batch !== undefined) this.store(batch)
    return batch?.outline
  }

  turn(): void {
    if (this.offered.length === 0) return
    const { shelf, history } = this.parts
    const applied = history.heights[this.lane]
    const { reads } = history.leaves
    for (const offered of this.offered) {
      const { outline } = offered.batch
      if (outline.height <= applied) continue
      const due = offered.state === 'new' && this.judging < MOST_JUDGED
      if (due && shelf.isRooted(outline, applied)) this.judge(offered)
      if (offered.state === 'valid' && offered.fullAt !== history.applied.slots)
        this.signIfRoom(offered, applied)
    }
    this.credit -= READ_WEIGHT * (history.leaves.reads - reads)
    this.offered = this.offered.filter(
      ({ batch: { outline }, state }, place, all) =>
        outline.height > applied && (state !== 'answered' || !shelf.has(outline) || place >= all.length - 2),
    )
    if (this.offered.length === 0) this.adopter.withdrawn()
  }

  tick(): void {
    const { bounds } = this.terms
    this.credit = Math.min(bounds.wasteBurst, this.credit + bounds.wastePerTick)
    this.adopter.tick()
  }

  private receiveBatch(bytes: Uint8Array): FaultKind | undefined {
    const { room, bounds } = this.terms
    const header = readHeader(bytes)
    if (bytes.length > HEADER_SIZE + room) return 'oversized'
    if (header?.lane !== this.lane) return header === undefined ? 'malformed' : 'misplaced'
    this.lastOffered = header.height
    if (header.height <= this.parts.history.heights[this.lane] || this.credit <= 0) return
    const batch = readBatch(this.terms, bytes)
    this.credit -= batch?.outline.weight ?? bounds.wasteBurst
    if (batch === undefined) return 'malformed'

    // The same batch again is judged again: its entries may have become valid.
    const again = this.find(batch.outline)
    const fresh: Offered = { batch, state: 'new', logged: 0 }
    const offered = again === undefined || again.state === 'answered' ? fresh : again
    this.offered = this.offered.filter((other) => other !== again)
    let weight = this.offered.reduce((sum, other) => sum + other.batch.outline.weight, 0)
    while (weight > bounds.loose && this.offered.length > 1)
      weight -= this.offered.splice(0, 1)[0].batch.outline.weight
    this.offered.push(offered)
    this.adopter.offered(batch)
  }

  private receivePoll(place: Place): void {
    if (place.height <= this.parts.history.heights[this.lane]) return
    const offered = this.find(place)
    if (offered === undefined && this.credit <= 0) return
    if (offered === undefined || offered.answer !== undefined) this.say(place, offered?.answer ?? {})
  }

  private judge(offered: Offered): void {
    const { outline, bytes } = offered.batch
    const { leaves } = this.parts.history
    // What is on the shelf has been found valid, here or by one who certified it.
    const values = this.parts.shelf.has(outline) ? [] : (entriesOf(bytes) ?? [])
    const refused: number[] = []
    let open = 1
    const judged = (place: number, valid: boolean): void => {
      if (!valid) refused.push(place)
      if (--open > 0) return
      this.judging--
      if (refused.length === 0) offered.state = 'valid'
      else this.conclude(offered, { refused: toBitmap(refused) })
    }
    offered.state = 'judging'
    this.judging++
    values.forEach((value, place) => {
      if (leaves.find(outline.leaves, place * HASH_SIZE) !== undefined) {
        if (offered.logged === place) offered.logged++
        return
      }
      open++
      const verdict = this.ports.judge(value, (valid) => judged(place, valid))
      if (verdict !== undefined) judged(place, verdict)
    })
    // This ends the count that kept the batch open while its entries were handed out.
    judged(0, true)
  }

  private signIfRoom(offered: Offered, applied: number): void {
    const { shelf, history } = this.parts
    const { bounds, fingerprint } = this.terms
    const { outline } = offered.batch
    const isNext = outline.height === applied + 1
    const rivals = (): Outline[] => shelf.all(this.lane).filter(({ height }) => height === outline.height)
    if (outline.count === 0) {
      // A height has one such batch, which is signed only to be rid of others: it must not open a slot for nothing.
      if (!isNext || !equalBytes(outline.parent, NO_HASH) || rivals().length === 0) return
    } else if (!this.hasNews(offered)) {
      // Its author will find as much when it has applied the same slots.
      offered.state = 'answered'
      return
    } else if (!shelf.has(outline) && shelf.weightOf(this.lane) >= bounds.lane) {
      offered.fullAt = history.applied.slots
      if (!isNext) return
      if (rivals().reduce((sum, { weight }) => sum + weight, 0) >= bounds.nextHeight) {
        if (offered.answer === undefined) this.say(outline, { crowded: true })
        offered.answer = { crowded: true }
        return
      }
    }
    offered.state = 'signing'
    this.store(offered.batch)
    this.adopter.signed(offered.batch)
    this.ports.keys.sign(statementOf(fingerprint, outline), (signature) => {
      this.ports.disk.afterWrite(() => this.conclude(offered, { signature }))
    })
  }

  private hasNews(offered: Offered): boolean {
    const { leaves, count } = offered.batch.outline
    offered.logged = this.parts.history.leaves.firstNew(leaves, offered.logged) ?? count
    return offered.logged < count
  }

  private store(batch: Batch): void {
    if (this.parts.shelf.has(batch.outline)) return
    this.credit = Math.min(this.terms.bounds.wasteBurst, this.credit + batch.outline.weight)
    this.parts.shelf.put(batch)
  }

  private conclude(offered: Offered, answer: Omit<Answer, 'batch'>): void {
    offered.state = 'answered'
    offered.answer = answer
    this.say(offered.batch.outline, answer)
  }

  private say({ hash }: Place, answer: Omit<Answer, 'batch'>): void {
    this.parts.peers.tell(this.lane, { answer: { batch: hash, ...answer } })
  }

  private find({ height, hash }: Place): Offered | undefined {
    return this.offered.find(
      ({ batch: { outline } }) => outline.height === height && equalBytes(outline.hash, hash),
    )
  }
}
