/** What is still to happen, by simulated time. All that reaches one receiver at one moment is one batch. */
import { entry } from './collections.ts'

interface Batch<Receiver, Item> {
  readonly time: number
  readonly receiver: Receiver
  items: Item[]
}

export class Agenda<Receiver, Item> {
  /** A binary heap, earliest first. */
  private readonly heap: Batch<Receiver, Item>[] = []
  private readonly open = new Map<Receiver, Map<number, Batch<Receiver, Item>>>()

  add(time: number, receiver: Receiver, item: Item): void {
    const batches = entry(this.open, receiver, () => new Map<number, Batch<Receiver, Item>>())
    const known = batches.get(time)
    if (known !== undefined) {
      known.items.push(item)
      return
    }
    const batch = { time, receiver, items: [item] }
    batches.set(time, batch)
    const { heap } = this
    let at = heap.length
    for (; at > 0 && heap[(at - 1) >> 1].time > time; at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1]
    heap[at] = batch
  }

  next(): Batch<Receiver, Item> | undefined {
    const { heap } = this
    const first = heap[0]
    const last = heap.pop()
    if (last === undefined) return undefined
    let at = 0
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && heap[child + 1].time < heap[child].time) child++
      if (heap[child].time >= last.time) break
      heap[at] = heap[child]
    }
    if (heap.length > 0) heap[at] = last
    this.open.get(first.receiver)?.delete(first.time)
    return first
  }

  remove(lost: (receiver: Receiver, item: Item) => boolean): void {
    for (const batch of this.heap) batch.items = batch.items.filter((item) => !lost(batch.receiver, item))
  }
}
