/**
 * One transfer, as a deterministic state machine: the leaves under a trusted root, then the entries that any
 * source still keeps, then a snapshot if some are missing, and last the jump.
 *
 * It keeps nothing of its own on the disk. Each stage begins at what the member lacks, so after a crash, or
 * when another job has cut in, the same goal is simply taken up again.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Lasting } from '../log/lasting.ts'
import { differs } from '../log/leaves.ts'
import type { Point, SnapshotName } from '../log/point.ts'
import type { Sources } from '../log/service-ports.ts'
import type { TreeHead } from '../merkle/merkle.ts'
import { entriesCargo, leavesCargo, piecesCargo } from './cargo.ts'
import { type Cargo, Haul, type Stage } from './haul.ts'
import { Suppliers, type TransferPorts } from './suppliers.ts'
import { Survey } from './survey.ts'

export interface Goal {
  readonly head: TreeHead
  readonly sources: Sources
  /** Where to jump when all is there. It has the length and root of `head`. */
  readonly point?: Point
  /** Called in the turn of the jump, so that what it stores is written with it. Also if no jump was needed. */
  arrived?(): void
  /** Called if entries are missing and the sources have never had a snapshot. */
  barren?(): void
}

export class Job {
  /** Whether it only waits for its last write, so that no other job may cut in. */
  ending = false

  private readonly stages: Generator<Stage, void>
  private readonly suppliers: Suppliers
  private stage: Stage | undefined

  constructor(
    private readonly lasting: Lasting,
    private readonly ports: TransferPorts,
    readonly goal: Goal,
  ) {
    this.suppliers = new Suppliers(ports, goal.sources)
    this.stages = this.run()
  }

  /** Says whether the job is done and written. */
  turn(): boolean {
    while (this.stage === undefined || this.stage.turn()) {
      const { done, value } = this.stages.next()
      if (done) return true
      this.stage = value
    }
    return false
  }

  tick(): void {
    this.suppliers.tick()
    this.stage?.tick()
  }

  stop(): void {
    this.suppliers.stop()
  }

  private *run(): Generator<Stage, void> {
    const { lasting } = this
    const { history } = lasting
    const { head, point, arrived } = this.goal
    yield this.haul(leavesCargo(lasting, head))
    if (!equalBytes(history.tree.root(head.length), head.root))
      throw differs(`its first ${head.length} entries`)
    yield this.haul(entriesCargo(lasting, head.length))
    yield* this.fetchSnapshot()
    this.stop()
    this.ending = true
    if (point !== undefined && point.slots > history.applied.slots) history.jump(point)
    arrived?.()
    yield this.written()
    lasting.sweeper.sweep()
  }

  /** If none is to be had, the log goes on all the same, and an app asks again. */
  private *fetchSnapshot(): Generator<Stage, void> {
    const { history, snapshots } = this.lasting
    const { head, point } = this.goal
    const first = history.firstAfterJump(head.length)
    const isMissing = (): boolean => (snapshots.newest?.index ?? 0) < first
    const isUsable = ({ index }: SnapshotName): boolean => first <= index && index <= head.length
    if (isMissing() && point?.snapshot !== undefined && isUsable(point.snapshot))
      yield* this.fetch(point.snapshot)
    const survey = new Survey(this.suppliers, isUsable)
    // The first answers may agree only on a snapshot that nobody holds any more, so the survey then goes on.
    while (isMissing()) {
      this.suppliers.renewGrace()
      yield survey
      if (survey.barren) this.goal.barren?.()
      const snapshot = survey.vouched.at(0)
      if (snapshot === undefined) return
      survey.strike(snapshot)
      yield* this.fetch(snapshot)
    }
  }

  private *fetch(snapshot: SnapshotName): Generator<Stage, void> {
    const { snapshots } = this.lasting
    // Pieces that an earlier job or the app has stored must be readable.
    const before = snapshots.piecesOf(snapshot)
    yield this.written()
    if (snapshots.piecesOf(snapshot) === before) yield this.haul(piecesCargo(this.lasting, snapshot))
  }

  private haul(cargo: Cargo): Stage {
    this.suppliers.renewGrace()
    return new Haul(this.ports, this.suppliers, cargo)
  }

  private written(): Stage {
    let done = false
    this.ports.afterWrite(() => {
      done = true
    })
    return { turn: () => done, tick: () => {} }
  }
}
