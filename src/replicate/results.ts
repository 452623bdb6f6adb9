/**
 * What `apply` made of the latest entries. A result is kept for a call that does not know its index yet,
 * since an entry can be applied before its `append` resolves, and for a while longer, for retries.
 */
import { AlreadyAppliedError } from '../errors.ts'

const KEPT_FOR_RETRIES = 4096
/** Bounds the memory while one call waits for its index, and other members' entries pass it. */
const MOST_KEPT = 2 ** 18

export type Outcome<Result> = { readonly result: Result } | { readonly error: unknown }

/** A call of `submit`, and how many entries had been applied when it was made. */
export interface Claim {
  readonly since: number
}

export class Results<Result> {
  /** By index, the oldest first. */
  private readonly kept = new Map<number, { readonly outcome: Outcome<Result>; given: boolean }>()
  /** The oldest first. */
  private readonly claims = new Set<Claim>()

  open(since: number): Claim {
    const claim = { since }
    this.claims.add(claim)
    return claim
  }

  close(claim: Claim): void {
    this.claims.delete(claim)
  }

  add(index: number, outcome: Outcome<Result>): void {
    const { kept } = this
    kept.set(index, { outcome, given: false })
    // Looking for the oldest claim is dear, so results go many at a time.
    if (kept.size % KEPT_FOR_RETRIES > 0) return
    const [oldest] = this.claims
    const wanted = Math.min(index + 1 - KEPT_FOR_RETRIES, oldest?.since ?? index)
    this.dropBefore(Math.max(wanted, index + 1 - MOST_KEPT))
  }

  /** Of an entry that has been applied, or that a snapshot covers. */
  take(index: number, claim: Claim): Outcome<Result> {
    const known = this.kept.get(index)
    if (known === undefined) return { error: unknown(index, index < claim.since) }
    const { outcome, given } = known
    if (given && index < claim.since) return { error: repeated(index, outcome) }
    known.given = true
    return outcome
  }

  private dropBefore(end: number): void {
    for (const index of this.kept.keys()) {
      if (index >= end) break
      this.kept.delete(index)
    }
  }
}

const ONCE = 'The same bytes are applied only once: to run a command again, give it a new ID or number.'

function repeated(index: number, outcome: Outcome<unknown>): AlreadyAppliedError {
  const message = `These bytes were submitted before, and applied as entry ${index}. ${ONCE}`
  return new AlreadyAppliedError(message, index, 'result' in outcome ? outcome.result : undefined)
}

function unknown(index: number, old: boolean): AlreadyAppliedError {
  const message = old
    ? `These bytes were applied earlier, as entry ${index}, and the result is no longer kept. ${ONCE}`
    : `The entry was applied at index ${index}, but this member caught up past it and has no result. Read the state to see its effect.`
  return new AlreadyAppliedError(message, index)
}
