/** What an app that runs on the log has of its snapshots. */
import { PrunedError } from '../errors.ts'
import type { Lasting } from './lasting.ts'
import { TICK_MS } from './limits.ts'
import type { App, Snapshot } from './snapshots.ts'

/** The pause between two tries to get a snapshot. */
const RETRY_MS = 2 * TICK_MS

export interface AppPort {
  /** The newest whole snapshot in the ledger. */
  latest(): Snapshot | undefined
  /** The app's state after `index` entries. `bytes` must not change until this resolves. */
  save(index: number, bytes: Uint8Array): Promise<void>
  /**
   * For an app whose next entry is pruned: waits for a snapshot after which every entry is kept. Rejects with
   * a `PrunedError` if the others have none at all.
   */
  recover(signal?: AbortSignal): Promise<Snapshot>
  detach(): void
}

interface Driver {
  readonly lasting: Lasting
  /** Waits for a call back, but no longer than the log runs. */
  until(begin: (done: () => void) => void, signal?: AbortSignal): Promise<void>
  /** Tries once, if there is a committee to ask. */
  fetchSnapshot(): Promise<{ barren: boolean }> | undefined
  turnSoon(): void
}

export function attachApp(app: App, { lasting, until, fetchSnapshot, turnSoon }: Driver): AppPort {
  const { snapshots, history } = lasting
  if (snapshots.app !== undefined) throw new Error("Another app runs on this member's log. Stop that first.")
  snapshots.attach(app)
  const isUsable = (): boolean => (snapshots.newest?.index ?? -1) >= history.kept.first
  return {
    latest: () => snapshots.read(),
    save: async (index, bytes) => until((done) => snapshots.save({ index, bytes }, done)),
    recover: async (signal) => {
      while (!isUsable()) {
        const fetched = Promise.resolve(fetchSnapshot())
        await until((done) => void fetched.then(() => done()), signal)
        if ((await fetched)?.barren && !isUsable()) throw prunedEarly(history.kept.first)
        let timer: ReturnType<typeof setTimeout> | undefined
        const pause = (done: () => void): void => {
          timer = setTimeout(done, RETRY_MS)
        }
        if (!isUsable()) await until(pause, signal).finally(() => clearTimeout(timer))
      }
      return snapshots.read() as Snapshot
    },
    detach: () => {
      if (snapshots.app === app) snapshots.app = undefined
      turnSoon()
    },
  }
}

function prunedEarly(first: number): PrunedError {
  const message = `The log's entries below ${first} were pruned before an app ran on it, so there is no snapshot to start from.`
  return new PrunedError(message, first)
}
