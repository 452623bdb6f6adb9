import type { Frame } from './frame.ts'

/** What a member waits for, for an operator. */
export interface Wait {
  readonly words: string
  /** The members whose word is lacking, where the step tells. It may not need all of them. */
  readonly members?: readonly number[]
}

export type Naming = (member: number) => string

/** One of the paper's three protocols, up to its output. Halting is the instance's business. */
export interface Agreement {
  readonly output: Uint8Array | undefined
  propose(value: Uint8Array): void
  /** Fires every rule whose condition now holds. */
  advance(): void
  /** Whether `frame` is for a candidate too far ahead to have state yet. */
  isEarly?(frame: Frame): boolean
  /** Whether a `nudge` would make this member ask for help or offer it. */
  readonly impatient?: boolean
  nudge?(): void
  /** Whether every leader has failed in the last pass that this member has begun. */
  readonly spent?: boolean
  /** The number of a further pass over the leaders, while there is a reason for one. */
  readonly wantedPass?: number
  startPass?(): void
  /** The replay of a journal of format 1 is over. Leaves no candidate behind on this member's own verdict. */
  upgrade?(): void
  wait(name: Naming): Wait
}
