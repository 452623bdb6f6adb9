/** Keys with sizes, of which the oldest go when there is too much. */
export class Pile {
  private readonly sizes = new Map<string, number>()
  private size = 0

  constructor(private readonly budget: number) {}

  /** Gives the keys that have had to go. The newest always stays. */
  add(key: string, size: number): string[] {
    this.delete(key)
    const gone: string[] = []
    for (const oldest of this.sizes.keys()) {
      if (this.size + size <= this.budget) break
      this.delete(oldest)
      gone.push(oldest)
    }
    this.sizes.set(key, size)
    this.size += size
    return gone
  }

  delete(key: string): void {
    this.size -= this.sizes.get(key) ?? 0
    this.sizes.delete(key)
  }
}
