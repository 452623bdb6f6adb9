/** Callers that wait for a result under a key, each until its own signal aborts. */
export class Waiters<Result> {
  private readonly waiting = new Map<string, Set<Omit<PromiseWithResolvers<Result>, 'promise'>>>()

  /** `onAbandoned` is called when the last waiter for a key has given up. */
  constructor(private readonly onAbandoned: (key: string) => void = () => {}) {}

  has(key: string): boolean {
    return this.waiting.has(key)
  }

  keys(): string[] {
    return [...this.waiting.keys()]
  }

  async wait(key: string, signal?: AbortSignal): Promise<Result> {
    signal?.throwIfAborted()
    const { promise, ...waiter } = Promise.withResolvers<Result>()
    const waiters = this.waiting.get(key) ?? new Set()
    this.waiting.set(key, waiters.add(waiter))
    const abort = (): void => {
      waiter.reject(signal?.reason)
      waiters.delete(waiter)
      if (waiters.size > 0 || this.waiting.get(key) !== waiters) return
      this.waiting.delete(key)
      this.onAbandoned(key)
    }
    signal?.addEventListener('abort', abort)
    return promise.finally(() => signal?.removeEventListener('abort', abort))
  }

  resolve(key: string, result: Result): void {
    for (const waiter of this.waiting.get(key) ?? []) waiter.resolve(result)
    this.waiting.delete(key)
  }

  reject(key: string, error: Error): void {
    for (const waiter of this.waiting.get(key) ?? []) waiter.reject(error)
    this.waiting.delete(key)
  }

  rejectAll(error: Error): void {
    for (const waiters of this.waiting.values()) for (const waiter of waiters) waiter.reject(error)
    this.waiting.clear()
  }
}
