/**
 * Lets a busy member rest between slots, for about as long as a batch takes to be certified.
 *
 * Callers that await each append make their next ones when a slot is applied. Without a rest those just
 * miss the following slot, so the callers fall into two groups that take turns, at twice the slots.
 */

/** A slot takes nine message delays, and a certificate three. */
const PART_OF_SLOT = 1 / 3
const LONGEST_MS = 200
/** With fewer entries waiting there is nothing to gather. */
const LEAST_WAITING = 8

export class Pacer {
  private last: { slot: number; at: number } | undefined
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(private readonly rested: () => void) {}

  get resting(): boolean {
    return this.timer !== undefined
  }

  proposed(slot: number): void {
    this.last = { slot, at: performance.now() }
  }

  decided(slot: number, waiting: number): void {
    if (this.last?.slot !== slot) return
    const pause = Math.min(LONGEST_MS, PART_OF_SLOT * (performance.now() - this.last.at))
    this.last = undefined
    if (waiting < LEAST_WAITING) return
    this.timer = setTimeout(() => {
      this.timer = undefined
      this.rested()
    }, pause)
  }

  stop(): void {
    clearTimeout(this.timer)
  }
}
