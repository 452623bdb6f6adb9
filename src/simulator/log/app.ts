/** An app whose state is all the entries that it has applied, end to end. It lives until its member crashes. */
import { PrunedError } from '../../errors.ts'
import type { App, Snapshot } from '../../log/snapshots.ts'
import { Walk } from '../../log/walk.ts'
import type { Honest } from './honest.ts'
import type { World } from './world.ts'

const ENTRY_SIZE = 2

export class Lister implements App {
  private state: number[] = []
  private readonly demands = new Set<number>()
  /** Whether a step is due, or it waits for a snapshot to be saved or fetched. */
  private occupied = false

  constructor(
    private readonly world: World,
    private readonly member: Honest,
  ) {
    const { snapshots } = member.lasting
    snapshots.attach(this)
    this.restore(snapshots.read())
  }

  applied(): number {
    return this.state.length / ENTRY_SIZE
  }

  demand(index: number): void {
    this.demands.add(index)
    this.world.referee.reached.add('demanded a snapshot')
  }

  turn(): void {
    const { world, member } = this
    const isDue = this.demands.has(this.applied()) || this.applied() < member.lasting.history.written.length
    if (this.occupied || !isDue) return
    this.occupied = true
    world.within(member.self, world.random.pick([0, 0, 1, 6]), () => this.step())
  }

  private step(): void {
    const { history, snapshots } = this.member.lasting
    const index = this.applied()
    if (this.demands.delete(index)) {
      snapshots.save({ index, bytes: Uint8Array.from(this.state) }, this.goOn)
      return
    }
    try {
      const walk = new Walk(history, index)
      let values: Uint8Array[] = []
      while (values.length === 0) values = walk.next()
      this.state.push(...values[0])
      if (this.applied() % this.world.plan.snapshotEvery === 0) this.demands.add(this.applied())
      this.goOn()
    } catch (error) {
      if (!(error instanceof PrunedError)) throw error
      this.recover()
    }
  }

  private recover(): void {
    const { world, member } = this
    const { history, snapshots } = member.lasting
    if ((snapshots.newest?.index ?? 0) < history.kept.first) {
      member.copy(history, () => world.within(member.self, world.plan.tick, this.goOn))
      return
    }
    world.referee.reached.add("restored a peer's snapshot")
    this.restore(snapshots.read())
    this.goOn()
  }

  private restore(snapshot: Snapshot | undefined): void {
    if (snapshot === undefined) return
    this.world.referee.restoring(this.member.self, snapshot)
    this.state = [...snapshot.bytes]
  }

  private readonly goOn = (): void => {
    this.occupied = false
  }
}
