/** Answers the questions of a transfer from what is on this member's disk. */
import { PrunedError } from '../errors.ts'
import { pack } from '../log/fields.ts'
import type { Lasting } from '../log/lasting.ts'
import { isSameName, nameFields, type SnapshotName } from '../log/point.ts'
import { NAMES_KEPT } from '../log/snapshots.ts'
import { Walk } from '../log/walk.ts'
import { type Answer, MOST_ITEMS, NEVER, type Question } from './wire.ts'

/** Ticks for which a snapshot stays after a peer has asked for a piece of it, though newer ones come. */
const LEASE_TICKS = 240

const NOT_YET: Answer = { items: [], keptFrom: 0 }

export class Server {
  /** By peer: the ticks that are left. */
  private readonly leases = new Map<string, number>()

  constructor(private readonly lasting: Lasting) {}

  get busy(): boolean {
    return this.leases.size > 0
  }

  answer(peerId: string, question: Question): Answer {
    const { from, to } = question
    if (question.kind === 'leaves') return this.leaves(from, to, question.length)
    if (question.kind === 'pieces') return this.pieces(peerId, from, to, question.snapshot)
    if (question.kind === 'entries') return this.entries(from, to)
    const names = this.lasting.snapshots.names.slice(0, NAMES_KEPT)
    return { items: [pack(names.flatMap(nameFields))], keptFrom: 0 }
  }

  tick(): void {
    const { snapshots } = this.lasting
    for (const [peerId, ticks] of this.leases) {
      this.leases.set(peerId, ticks - 1)
      if (ticks > 1) continue
      this.leases.delete(peerId)
      snapshots.pins.delete(peerId)
      snapshots.trim()
    }
  }

  private leaves(from: number, to: number, length: number): Answer {
    const { leaves, tree, written } = this.lasting.history
    if (length > written.length) return NOT_YET
    return { items: [leaves.run(from, to), ...tree.runPath(from, to, length)], keptFrom: 0 }
  }

  private entries(from: number, to: number): Answer {
    const { history, basis } = this.lasting
    const end = Math.min(to, history.written.length)
    const walk = new Walk(history, from)
    const items: Uint8Array[] = []
    let size = 0
    try {
      // Slots that added nothing cost a read too.
      for (let reads = 0; walk.index < end && reads < 2 * MOST_ITEMS.entries; reads++) {
        for (const value of walk.next()) {
          size += value.length
          if (from + items.push(value) === end || size >= basis.bounds.batchBytes)
            return { items, keptFrom: 0 }
        }
      }
    } catch (error) {
      if (!(error instanceof PrunedError)) throw error
      return { items, keptFrom: history.kept.first }
    }
    return { items, keptFrom: 0 }
  }

  private pieces(peerId: string, from: number, to: number, name: SnapshotName): Answer {
    const { snapshots } = this.lasting
    if (!snapshots.holds(name)) return { items: [], keptFrom: NEVER }
    if (!snapshots.names.some((written) => isSameName(written, name))) return NOT_YET
    snapshots.pins.set(peerId, name)
    this.leases.set(peerId, LEASE_TICKS)
    const length = Math.max(0, Math.min(to, snapshots.piecesOf(name)) - from)
    return { items: Array.from({ length }, (_, place) => snapshots.piece(name, from + place)), keptFrom: 0 }
  }
}
