import type { Frame } from './frame.ts'

/** One of the paper's three protocols, up to its output. Halting is the instance's business. */
export interface Agreement {
  readonly output: Uint8Array | undefined
  propose(value: Uint8Array): void
  /** Fires every rule whose condition now holds. */
  advance(): void
  /** Whether `frame` is for a candidate too far ahead to have state yet. */
  isEarly?(frame: Frame): boolean
  /** In words, for an operator. */
  waitingFor(): string
}
