/**
 * Deletes what has been pruned, one write at a time. What is pruned is on disk no later than the first
 * deletion, and each write says how far the deleting has come, so after a crash it simply goes on.
 */
import { type History, NO_LANE, recordKey } from './history.ts'
import { BATCH_WEIGHT } from './limits.ts'
import type { Basis, LastingPorts } from './ports.ts'
import { keyOf } from './shelf.ts'

export class Sweeper {
  private due = false
  private writing = false
  private waiters: (() => void)[] = []

  constructor(
    private readonly basis: Basis,
    private readonly ports: Pick<LastingPorts, 'disk' | 'decisions'>,
    private readonly history: History,
  ) {}

  /** There may be something to delete. Calls back once there is no more, and all is written. */
  sweep(then?: () => void): void {
    this.due = true
    if (then !== undefined) this.waiters.push(then)
  }

  turn(): void {
    if (!this.due || this.writing) return
    const deleted = this.dropSlots() || this.dropCopies()
    const waiters = deleted ? [] : this.waiters.splice(0)
    this.due = deleted
    if (!deleted && waiters.length === 0) return
    this.writing = true
    this.ports.disk.afterWrite(() => {
      this.writing = false
      for (const then of waiters) then()
    })
  }

  private dropSlots(): boolean {
    const { history } = this
    const { kept } = history
    const { disk, decisions } = this.ports
    if (kept.swept === kept.dropped) return false
    for (let keys = 0; kept.swept < kept.dropped && keys < this.basis.bounds.sweptKeys; keys++) {
      const slot = kept.swept++
      decisions.drop(slot)
      if (kept.isJumped(slot)) continue
      const batches = history.partsOf(slot).filter(({ lane }) => lane !== NO_LANE)
      for (const batch of batches) disk.delete(keyOf(batch))
      disk.delete(recordKey(slot))
      keys += batches.length + 2
    }
    kept.jumps = kept.jumps.filter(({ to }) => to.slots > kept.swept)
    kept.save()
    return true
  }

  /** Copies are spare too where the member went on to apply their slots by itself. */
  private dropCopies(): boolean {
    const { kept, copies, written } = this.history
    const isSpare = (from: number, to: number): boolean =>
      to <= kept.floor || (to <= written.length && kept.jumpOver(from, to) === undefined)
    let weight = 0
    while (weight < this.basis.bounds.sweptWeight) {
      const size = copies.dropOne(written.length, isSpare)
      if (size === undefined) break
      weight += BATCH_WEIGHT + size
    }
    return weight > 0
  }
}
