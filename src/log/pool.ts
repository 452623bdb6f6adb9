/**
 * The valid entries that wait for a slot, each in the queue of the member that first sent it.
 *
 * A batch starts with the oldest entry, which always fits, so every entry is proposed in the end. The
 * rest is split evenly between the queues, so a flood from one sender delays nobody else by much.
 */
import { type Entry, MAX_BATCH_ENTRIES, sizeInBatch } from './batch.ts'
import { Load, OWN_QUOTA, PEER_QUOTA } from './limits.ts'

export interface Waiting extends Entry {
  readonly sender: number
  /** How many slots this member has proposed it for in vain. */
  misses: number
}

export class Pool {
  /** By sender. A driver may add to these what it holds while the predicate runs. */
  readonly loads: readonly Load[]
  /** What this member sees to it that the others have: its own entries and those that it relays. */
  readonly shared = new Set<Waiting>()

  /** By key, the oldest first. */
  private readonly entries = new Map<string, Waiting>()
  private readonly queues: Set<Waiting>[]
  private news: Waiting[] = []

  constructor(
    n: number,
    private readonly self: number,
  ) {
    this.queues = Array.from({ length: n }, () => new Set())
    this.loads = this.queues.map((_, sender) => new Load(sender === self ? OWN_QUOTA : PEER_QUOTA))
  }

  get size(): number {
    return this.entries.size
  }

  get oldest(): Waiting | undefined {
    return this.entries.values().next().value
  }

  has(key: string): boolean {
    return this.entries.has(key)
  }

  /** `entry` is valid and not in the log, and its sender had room. */
  add(sender: number, { key, value }: Entry): void {
    let waiting = this.entries.get(key)
    if (waiting === undefined) {
      waiting = { key, value, sender, misses: 0 }
      this.entries.set(key, waiting)
      this.queues[sender].add(waiting)
      this.loads[sender].add(value)
    }
    if (sender === this.self) this.share(waiting)
  }

  remove(key: string): void {
    const waiting = this.entries.get(key)
    if (waiting === undefined) return
    this.entries.delete(key)
    this.queues[waiting.sender].delete(waiting)
    this.loads[waiting.sender].remove(waiting.value)
    this.shared.delete(waiting)
  }

  share(waiting: Waiting): void {
    if (this.shared.has(waiting) || !this.entries.has(waiting.key)) return
    this.shared.add(waiting)
    this.news.push(waiting)
  }

  /** What has become shared since the last call, and still waits. */
  takeNews(): Waiting[] {
    const news = this.news.filter((waiting) => this.shared.has(waiting))
    this.news = []
    return news
  }

  /** The entries of a batch of at most `limit` bytes, the oldest first. */
  choose(limit: number): Waiting[] {
    const chosen = new Set<Waiting>()
    let room = limit
    const take = (candidates: Iterable<Waiting>, bytes: number, count: number): void => {
      const leastRoom = Math.max(0, room - bytes)
      const mostEntries = Math.min(MAX_BATCH_ENTRIES, chosen.size + count)
      for (const waiting of candidates) {
        if (chosen.has(waiting)) continue
        if (chosen.size >= mostEntries || room - sizeInBatch(waiting) < leastRoom) return
        chosen.add(waiting)
        room -= sizeInBatch(waiting)
      }
    }

    take(this.entries.values(), limit, 1)
    const queues = this.queues.filter((queue) => queue.size > 0)
    const [bytes, count] = [room, MAX_BATCH_ENTRIES - 1].map((left) => Math.floor(left / queues.length))
    for (const queue of queues) take(queue, bytes, count)
    take(this.entries.values(), limit, MAX_BATCH_ENTRIES)
    return [...this.entries.values()].filter((waiting) => chosen.has(waiting))
  }
}
