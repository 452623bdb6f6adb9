/** Notices calls to the store that do not return. It only ever reports: a slow disk may yet answer. */
import type { Problem } from '../problem.ts'

const HANG_SECONDS = 10

export class Hangs {
  private readonly calls = new Set<{ readonly what: string; readonly since: number }>()

  /** `what` begins a sentence, such as "A write to the store". */
  async watch<Result>(what: string, call: () => Promise<Result>): Promise<Result> {
    const entry = { what, since: performance.now() }
    this.calls.add(entry)
    try {
      return await call()
    } finally {
      this.calls.delete(entry)
    }
  }

  problems(): Problem[] {
    const now = performance.now()
    const hung = [...this.calls].filter(({ since }) => now - since > 1000 * HANG_SECONDS)
    return [...new Set(hung.map(({ what }) => what))].map((what) => ({
      kind: 'store',
      message: `${what} has taken more than ${HANG_SECONDS} s. Check the disk. The member goes on by itself once the store answers.`,
      blocking: true,
    }))
  }
}
