/** Calls that wait for a result, each until its signal aborts. Many share one signal, which gets one listener. */
interface Caller {
  reject(reason: unknown): void
  withdraw?: () => void
}

interface Group {
  readonly callers: Set<Caller>
  readonly abort: () => void
}

export class Callers {
  private readonly groups = new Map<AbortSignal | undefined, Group>()

  /** `begin` starts the work, and gives a function that withdraws it. */
  wait<Result>(
    signal: AbortSignal | undefined,
    begin: (settle: (result: Result | Error) => void) => () => void,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const caller: Caller = { reject }
      const group = this.groupOf(signal)
      group.callers.add(caller)
      caller.withdraw = begin((result) => {
        if (!group.callers.delete(caller)) return
        if (group.callers.size === 0) this.disband(signal, group)
        if (result instanceof Error) reject(result)
        else resolve(result)
      })
    })
  }

  rejectAll(reason: Error): void {
    for (const [signal, group] of this.groups) this.reject(signal, group, reason)
  }

  private groupOf(signal: AbortSignal | undefined): Group {
    const known = this.groups.get(signal)
    if (known !== undefined) return known
    const group: Group = { callers: new Set(), abort: () => this.reject(signal, group, signal?.reason) }
    this.groups.set(signal, group)
    signal?.addEventListener('abort', group.abort)
    return group
  }

  private reject(signal: AbortSignal | undefined, group: Group, reason: unknown): void {
    for (const { reject, withdraw } of group.callers) {
      withdraw?.()
      reject(reason)
    }
    group.callers.clear()
    this.disband(signal, group)
  }

  private disband(signal: AbortSignal | undefined, { abort }: Group): void {
    this.groups.delete(signal)
    signal?.removeEventListener('abort', abort)
  }
}
