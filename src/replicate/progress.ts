/** How many entries have been applied, and who waits for more. */
export class Progress {
  count = 0

  /** By the count that they wait for. */
  private readonly waiting = new Map<number, Set<() => void>>()

  /** Calls back once `count` entries are applied, at once if they are. Gives a function that withdraws the wait. */
  when(count: number, then: () => void): () => void {
    if (count <= this.count) {
      then()
      return () => {}
    }
    const waiters = this.waiting.get(count) ?? new Set()
    this.waiting.set(count, waiters.add(then))
    return () => {
      waiters.delete(then)
      if (waiters.size === 0) this.waiting.delete(count)
    }
  }

  reach(count: number): void {
    const passed = count === this.count + 1 ? [count] : [...this.waiting.keys()].filter((at) => at <= count)
    this.count = count
    for (const at of passed) {
      const waiters = this.waiting.get(at)
      this.waiting.delete(at)
      for (const then of waiters ?? []) then()
    }
  }
}
