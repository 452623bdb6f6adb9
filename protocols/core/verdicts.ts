import { equalBytes } from './bytes.ts'

/** A request to run the predicate. Its answer comes back as an event with the same number. */
export interface Check {
  readonly check: number
  readonly value: Uint8Array
}

/** The predicate as the rules see it. It may be asynchronous, so a verdict can be still to come. */
export class Verdicts {
  private readonly checks: (Check & { valid?: boolean })[] = []
  /** Rules ask on every pass, so each array is compared with the known values only once. */
  private readonly byArray = new Map<Uint8Array, { valid?: boolean }>()
  private requested = 0

  constructor(private readonly maxValueSize: number) {}

  /** The verdict on `value`, or undefined until it has come. Equal values are checked once. */
  of(value: Uint8Array): boolean | undefined {
    return value.length > this.maxValueSize ? false : this.entry(value).valid
  }

  /** For a member's own proposal, which its driver has checked. */
  trust(value: Uint8Array): void {
    this.entry(value).valid ??= true
  }

  answer(check: number, valid: boolean): boolean {
    const entry = this.checks[check]
    if (entry === undefined || entry.valid !== undefined) return false
    entry.valid = valid
    return true
  }

  /** The checks still unanswered, from number `from` on. */
  unanswered(from = 0): Check[] {
    return this.checks.slice(from).filter(({ valid }) => valid === undefined)
  }

  /** The checks that have come up since the last call. */
  takeRequests(): Check[] {
    const fresh = this.unanswered(this.requested)
    this.requested = this.checks.length
    return fresh
  }

  private entry(value: Uint8Array): { valid?: boolean } {
    const known = this.byArray.get(value)
    if (known !== undefined) return known
    let entry = this.checks.find((check) => equalBytes(check.value, value))
    if (entry === undefined) {
      entry = { check: this.checks.length, value }
      this.checks.push(entry)
    }
    this.byArray.set(value, entry)
    return entry
  }
}
