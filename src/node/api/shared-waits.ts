import { raceSignal } from 'race-signal'

interface Wait {
  readonly value: Promise<Uint8Array>
  readonly controller: AbortController
  clients: number
}

/** The service gives each of its callers a copy of a decision, so the clients who wait for one share a call. */
export class SharedWaits {
  private readonly waits = new Map<string, Wait>()

  constructor(private readonly decision: (id: string, signal: AbortSignal) => Promise<Uint8Array>) {}

  async wait(id: string, signal: AbortSignal): Promise<Uint8Array> {
    signal.throwIfAborted()
    const wait = this.waits.get(id) ?? this.begin(id)
    wait.clients++
    try {
      return await raceSignal(wait.value, signal)
    } finally {
      if (--wait.clients === 0) {
        this.waits.delete(id)
        wait.controller.abort()
      }
    }
  }

  private begin(id: string): Wait {
    const controller = new AbortController()
    const wait = { value: this.decision(id, controller.signal), controller, clients: 0 }
    this.waits.set(id, wait)
    return wait
  }
}
