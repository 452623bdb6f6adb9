/**
 * Drops decided values. Only a halted instance's may go: until 2t + 1 members have decided, a slower one may
 * depend on this member for it. After that, each can get the value or its digest from t + 1 honest members.
 */
import { afterReads } from '../platform/after-reads.ts'
import type { Parts } from './parts.ts'

/** Says that no decision from before there was an order still has its value. */
const OLD_PRUNED_KEY = 'order-whole'

/** The decisions that are looked at between two writes. */
const PER_WRITE = 512

type PrunerParts = Pick<Parts, 'journal' | 'ledger' | 'residents' | 'shelf'>

export class Pruner {
  private seen = 0

  constructor(private readonly parts: PrunerParts) {}

  /** Whether it has dropped a value. The change goes out with the next write. */
  prune(id: string): boolean {
    return this.hasHalted(id) && this.parts.journal.prune(id)
  }

  /**
   * Prunes all but the last `keep` of the ordered decisions, whose IDs begin with `prefix`. Resolves with
   * the number of values dropped, once that is on disk.
   */
  async keepLast(prefix: string, keep: number): Promise<number> {
    const { journal, ledger } = this.parts
    const end = journal.order.count - keep
    if (end < 0) return 0
    let dropped = ledger.get(OLD_PRUNED_KEY) === undefined ? await this.pruneOld(prefix) : 0
    for await (const [place, id] of journal.order.before(end)) {
      if (this.prune(id)) dropped++
      if (journal.isPruned(id)) journal.order.remove(place)
      await this.pace()
    }
    await ledger.written()
    return dropped
  }

  /** Formats 1 and 2 kept no order, so all that is known of their decisions is that they are the oldest. */
  private async pruneOld(prefix: string): Promise<number> {
    const { journal, ledger } = this.parts
    let [dropped, left] = [0, 0]
    for await (const id of journal.unordered(prefix)) {
      if (this.prune(id)) dropped++
      else if (!journal.isPruned(id)) left++
      await this.pace()
    }
    if (left === 0) ledger.put(OLD_PRUNED_KEY, new Uint8Array(0))
    return dropped
  }

  private hasHalted(id: string): boolean {
    const { journal, residents, shelf } = this.parts
    if (shelf.has(id) || journal.size(id) > 0) return false
    return (residents.get(id)?.phase ?? 'halted') === 'halted' && journal.isDecided(id)
  }

  /** Keeps each write small, and lets the member hear its peers. */
  private async pace(): Promise<void> {
    if (++this.seen % PER_WRITE > 0) return
    await this.parts.ledger.written()
    await new Promise<void>((resolve) => afterReads(resolve))
  }
}
