/** The state of a member's log that outlives a committee. Like `Replica`, it has the world only through its ports. */
import { damaged } from '../store/ledger.ts'
import { leafOf } from './batch.ts'
import { History } from './history.ts'
import { Line, type Outcome, type Waiting } from './line.ts'
import { decodeSigned, encodeSigned, type SignedPoint } from './point.ts'
import type { Basis, LastingPorts } from './ports.ts'
import { Snapshots } from './snapshots.ts'
import { Sweeper } from './sweeper.ts'

const POINT_KEY = 'log/point'

export class Lasting {
  readonly history: History
  readonly line: Line
  readonly snapshots: Snapshots
  readonly sweeper: Sweeper
  /** The latest point that this member knows n − t to have signed. */
  signed: SignedPoint | undefined

  constructor(
    readonly basis: Basis,
    readonly ports: LastingPorts,
  ) {
    this.history = new History(basis, ports)
    this.line = new Line(ports, this.history.leaves)
    this.snapshots = new Snapshots(basis, ports.disk)
    this.sweeper = new Sweeper(basis, ports, this.history)
  }

  /**
   * The index below which this member may prune. A member that it leaves behind can get all that it needs
   * from this one alone: the signed point, the leaves, the snapshot and the entries after that.
   */
  get prunable(): number {
    const point = this.signed?.point
    if (point === undefined || point.slots > this.history.written.slots) return 0
    if (point.snapshot === undefined) return this.snapshots.hasApp ? 0 : point.length
    return this.snapshots.holds(point.snapshot) ? point.snapshot.index : 0
  }

  load(): void {
    this.history.load()
    this.snapshots.load()
    const matters = this.history.kept.past > 0 || this.history.kept.floor > 0 || this.snapshots.hasApp
    const bytes = matters ? this.ports.disk.get(POINT_KEY) : undefined
    this.signed = bytes && decodeSigned(bytes)
    if (bytes !== undefined && this.signed === undefined)
      throw damaged(`the entry "${POINT_KEY}" cannot be read`)
    this.snapshots.pins.set(POINT_KEY, this.signed?.point.snapshot)
    this.sweeper.sweep()
  }

  /** Does the work that has become due on the store. */
  turn(): void {
    this.sweeper.turn()
    this.history.leaves.turn()
  }

  /** Takes a copy, so that the caller may use its array again. */
  append(value: Uint8Array, done: (outcome: Outcome) => void): Waiting {
    return this.line.join({ value, leaf: leafOf(this.basis, value), done })
  }

  /** The signatures have been checked. */
  keep(signed: SignedPoint): void {
    if (signed.point.slots < (this.signed?.point.slots ?? 0)) return
    this.signed = signed
    this.ports.disk.put(POINT_KEY, encodeSigned(signed))
    this.snapshots.pins.set(POINT_KEY, signed.point.snapshot)
    this.snapshots.trim()
  }

  /** Prunes as far towards `before` as it may, and calls back with the first kept index once all is deleted. */
  prune(before: number, then: (first: number) => void): void {
    const { history, signed } = this
    if (signed !== undefined) history.prune(Math.min(before, this.prunable), signed.point)
    this.sweeper.sweep(() => then(history.kept.first))
  }
}
