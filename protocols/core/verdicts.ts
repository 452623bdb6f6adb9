import { equalBytes } from './bytes.ts'

/** A request to run the predicate. Its answer comes back as an event with the same number. */
export interface Check {
  readonly check: number
  readonly value: Uint8Array
}

type Entry = Check & { valid?: boolean }

/**
 * The predicate as the rules see it. It may be asynchronous, so a verdict can be still to come. It may
 * also fail for a while, so a driver asks again after a false, and a true then takes its place.
 */
export class Verdicts {
  private entries: Entry[] = []
  /** Rules ask on every pass, so each array is compared with the known values only once. */
  private readonly byArray = new Map<Uint8Array, Entry>()
  private numbered = 0
  private requested = 0

  constructor(private readonly fits: (value: Uint8Array) => boolean) {}

  /** The verdict on `value`, or undefined until it has come. Equal values are checked once. */
  of(value: Uint8Array): boolean | undefined {
    return this.fits(value) && this.entry(value).valid
  }

  /** For a member's own proposal, which its driver has checked. */
  trust(value: Uint8Array): void {
    this.entry(value).valid ??= true
  }

  /** Returns whether the answer is news. */
  answer(check: number, valid: boolean): boolean {
    const entry = this.entries.find((one) => one.check === check)
    if (entry === undefined || entry.valid === true || entry.valid === valid) return false
    entry.valid = valid
    return true
  }

  /** Every value will be judged afresh, under a new number. */
  forget(): void {
    this.entries = []
    this.byArray.clear()
  }

  /** The checks that are unanswered, or whose answer was false. */
  doubts(): Check[] {
    return this.entries.filter(({ valid }) => valid !== true)
  }

  /** Whether a check has had no answer. */
  get pending(): boolean {
    return this.entries.some(({ valid }) => valid === undefined)
  }

  /** The checks that have come up since the last call. */
  takeRequests(): Check[] {
    const fresh = this.entries.filter(({ check, valid }) => check >= this.requested && valid === undefined)
    this.requested = this.numbered
    return fresh
  }

  private entry(value: Uint8Array): Entry {
    const known = this.byArray.get(value)
    if (known !== undefined) return known
    let entry = this.entries.find((one) => equalBytes(one.value, value))
    if (entry === undefined) {
      entry = { check: this.numbered++, value }
      this.entries.push(entry)
    }
    this.byArray.set(value, entry)
    return entry
  }
}
