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
import type { History } from './history.ts'
import type { Peers } from './peers.ts'
import type { Answer, LaneMessage, Ports, Terms } from './ports.ts'
import type { Shelf } from './shelf.ts'
import type { Tips } from './tips.ts'

/** Batches of one lane that the predicate may be at work on. */
const MOST_JUDGED = 4

/** Ticks after which an uncertified batch is taken over: from an author without a link, and from one with. */
const ADOPT_TICKS = { gone: 2, silent: 40 }

interface Offered {
  readonly batch: Batch
  state: 'new' | 'judging' | 'valid' | 'signing' | 'answered'
  answer?: Omit<Answer, 'batch'>
}

interface Parts {
  readonly history: History
  readonly shelf: Shelf
  readonly tips: Tips
  readonly peers: Peers
  /** Puts the entries in this member's own lane. */
  adopt(values: readonly Uint8Array[]): void
}

export class Signer {
  /** The height of the last batch that came over the present link, if one did. */
  lastOffered: number | undefined

  /** The batches that are not on the shelf, and the latest two in any case. The oldest first. */
  private offered: Offered[] = []
  /** The batch that its author waits for, as far as this member knows. */
  private latest: { offered: Offered; age: number } | undefined
  private judging = 0
  private credit: number

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly parts: Parts,
    private readonly lane: number,
  ) {
    this.credit = terms.bounds.wasteBurst
  }

  get busy(): boolean {
    return this.credit <= 0 || this.stranded !== undefined
  }

  /** The entries of the batches that this member has stored, and that are certified or still on offer. */
  get waiting(): number {
    const certified = this.parts.tips.heightOf(this.lane)
    const counts = this.parts.shelf
      .all(this.lane)
      .map(({ height, count }) => (height <= certified ? count : 0))
    return counts.reduce((sum, count) => sum + count, this.stranded?.outline.count ?? 0)
  }

  receive({ batch, poll }: LaneMessage): void {
    if (batch !== undefined) {
      const fault = this.receiveBatch(batch)
      if (fault !== undefined) this.ports.blame(this.lane, fault)
    } else if (poll === undefined) this.latest = undefined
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
    const { shelf } = this.parts
    const applied = this.parts.history.heights[this.lane]
    for (const offered of this.offered) {
      const { outline } = offered.batch
      const due = offered.state === 'valid' || (offered.state === 'new' && this.judging < MOST_JUDGED)
      if (!due || outline.height <= applied || !shelf.isRooted(outline, applied)) continue
      if (offered.state === 'new') this.judge(offered)
      if (offered.state === 'valid') this.signIfRoom(offered, applied)
    }
    this.offered = this.offered.filter(
      ({ batch: { outline }, state }, place, all) =>
        outline.height > applied && (state !== 'answered' || !shelf.has(outline) || place >= all.length - 2),
    )
    if (this.offered.length === 0) this.latest = undefined
  }

  tick(): void {
    const { bounds, n, self } = this.terms
    this.credit = Math.min(bounds.wasteBurst, this.credit + bounds.wastePerTick)
    const { latest, stranded } = this
    if (latest === undefined || stranded === undefined) return
    // One member after another, so that mostly the first is enough.
    const rank = (self - this.lane + n) % n
    if (++latest.age < rank + ADOPT_TICKS[this.ports.links.isUp(this.lane) ? 'silent' : 'gone']) return
    this.latest = undefined
    if (!this.parts.history.leaves.hasAll(stranded.outline.leaves))
      this.parts.adopt(entriesOf(stranded.bytes) ?? [])
  }

  /** The latest batch, if this member has signed it and knows no certificate as high. */
  private get stranded(): Batch | undefined {
    const { batch, answer } = this.latest?.offered ?? {}
    const open = batch !== undefined && batch.outline.height > this.parts.tips.heightOf(this.lane)
    return open && answer?.signature !== undefined ? batch : undefined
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
    const fresh: Offered = { batch, state: 'new' }
    const offered = again === undefined || again.state === 'answered' ? fresh : again
    this.offered = this.offered.filter((other) => other !== again)
    let weight = this.offered.reduce((sum, other) => sum + other.batch.outline.weight, 0)
    while (weight > bounds.loose && this.offered.length > 1)
      weight -= this.offered.splice(0, 1)[0].batch.outline.weight
    this.offered.push(offered)
    if (batch.outline.count > 0) this.latest = { offered, age: 0 }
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
      if (leaves.find(outline.leaves, place * HASH_SIZE) !== undefined) return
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
    const rivals =
      outline.height === applied + 1
        ? shelf.all(this.lane).filter(({ height }) => height === outline.height)
        : undefined
    if (outline.count === 0) {
      // A height has one such batch, which is signed only to be rid of others: it must not open a slot for nothing.
      if (!rivals?.length || !equalBytes(outline.parent, NO_HASH)) return
    } else if (history.leaves.hasAll(outline.leaves)) {
      // Its author will find as much when it has applied the same slots.
      offered.state = 'answered'
      return
    } else if (!shelf.has(outline) && shelf.weightOf(this.lane) >= bounds.lane) {
      if (rivals === undefined) return
      if (rivals.reduce((sum, { weight }) => sum + weight, 0) >= bounds.nextHeight) {
        if (offered.answer === undefined) this.say(outline, { crowded: true })
        offered.answer = { crowded: true }
        return
      }
    }
    offered.state = 'signing'
    this.store(offered.batch)
    this.ports.keys.sign(statementOf(fingerprint, outline), (signature) => {
      this.ports.disk.afterWrite(() => this.conclude(offered, { signature }))
    })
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
