/**
 * Says so when a member's thread does not run, as in a read from a disk that hangs or in a predicate that
 * never returns. The member can then neither answer nor log, so this watches from a thread of its own.
 */
import { writeSync } from 'node:fs'
import { isMainThread, Worker, workerData } from 'node:worker_threads'

const BEAT_MS = 1000
const BEATS_MISSED = 15

interface WatchdogData {
  /** The beats that the member has missed. It sets them to 0, and the watchdog counts them up. */
  readonly missed: Int32Array
  readonly beatMs: number
}

export function startWatchdog(beatMs = BEAT_MS): void {
  const data: WatchdogData = { missed: new Int32Array(new SharedArrayBuffer(4)), beatMs }
  setInterval(() => Atomics.store(data.missed, 0, 0), beatMs).unref()
  // A member does without it where it cannot have another thread.
  new Worker(new URL(import.meta.url), { workerData: data, execArgv: [] }).on('error', () => {}).unref()
}

function say(line: string): void {
  try {
    // A worker's `console` writes by way of the main thread.
    writeSync(2, `${new Date().toISOString()} ${line}\n`)
  } catch {
    // A log that cannot be written is no reason to stop watching.
  }
}

function watch({ missed, beatMs }: WatchdogData): void {
  let blocked = false
  setInterval(() => {
    const wasBlocked = blocked
    blocked = Atomics.add(missed, 0, 1) >= BEATS_MISSED
    if (blocked === wasBlocked) return
    const cause = 'A read from the disk hangs, or the predicate does not return.'
    const effect = 'Until that ends, the member answers nobody and only SIGKILL stops it.'
    say(
      blocked
        ? `blocked: The member's thread does not run. ${cause} ${effect}`
        : "over: The member's thread runs again.",
    )
  }, beatMs)
}

if (!isMainThread && workerData?.missed instanceof Int32Array) watch(workerData)
