/** The app's predicate, made safe to call. A throw counts as false, and is shown, as is a call that does not return. */
import type { Logger } from '@libp2p/interface'
import { InvalidValueError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import type { Predicate } from './types.ts'

/** How long a throw is shown after it last happened. */
const SHOWN_MS = 30_000
/** When a call without an answer is shown, and when it blocks if no other call has been answered since. */
const SLOW_MS = 5000
const HUNG_MS = 25_000
/** When a call is taken to be lost, if later ones have been answered. */
const LOST_MS = 600_000
const LONGEST_ERROR = 300

interface Call {
  readonly id: string
  readonly since: number
}

export class WatchedPredicate {
  /** The oldest first. */
  private readonly unanswered = new Set<Call>()
  private lastAnswer = Number.NEGATIVE_INFINITY
  private thrown: { id: string; error: string; at: number } | undefined

  constructor(
    private readonly predicate: Predicate,
    private readonly logger: Logger,
  ) {}

  /** Never throws or rejects. A predicate that answers at once is answered for at once. */
  judge(id: string, value: Uint8Array): boolean | Promise<boolean> {
    return this.call(id, value, () => false)
  }

  /** Throws `InvalidValueError` unless the predicate holds of this member's own proposal. */
  async demand(id: string, value: Uint8Array): Promise<void> {
    const refusal = `The predicate refuses the value for ${JSON.stringify(id)}`
    const valid = await this.call(id, value, (cause) => {
      throw new InvalidValueError(`${refusal}: it threw ${describe(cause)}`, { cause })
    })
    if (!valid) throw new InvalidValueError(`${refusal}.`)
  }

  problems(): Problem[] {
    const now = performance.now()
    const problems: Problem[] = []
    if (this.thrown !== undefined && now - this.thrown.at < SHOWN_MS) {
      const message = `The predicate threw on ${subject(this.thrown.id)}, which counts as false: ${this.thrown.error}`
      // Any member can send bytes on which a sound predicate throws.
      problems.push({ kind: 'predicate', message, blocking: false })
    }
    const calls = [...this.unanswered].filter((call) => !this.isLost(call, now))
    if (calls.length > 0 && now - calls[0].since >= SLOW_MS) {
      const message = `The predicate has not answered on ${subject(calls[0].id)}. Check what it waits for.`
      const blocking = calls.some(({ since }) => since > this.lastAnswer && now - since >= HUNG_MS)
      problems.push({ kind: 'predicate', message, blocking })
    }
    return problems
  }

  private call(
    id: string,
    value: Uint8Array,
    onThrow: (error: unknown) => boolean,
  ): boolean | Promise<boolean> {
    const threw = (error: unknown): boolean => {
      this.noteThrow(id, error)
      return onThrow(error)
    }
    let answer: boolean | Promise<boolean>
    try {
      answer = this.predicate(value, id)
    } catch (error) {
      return threw(error)
    }
    if (typeof answer === 'boolean') {
      if (this.unanswered.size > 0) this.noteAnswer()
      return answer
    }
    const call = { id, since: performance.now() }
    this.unanswered.add(call)
    return Promise.resolve(answer)
      .finally(() => {
        this.unanswered.delete(call)
        this.noteAnswer()
      })
      .then(Boolean, threw)
  }

  private noteAnswer(): void {
    this.lastAnswer = performance.now()
    for (const call of this.unanswered) {
      if (!this.isLost(call, this.lastAnswer)) return
      this.unanswered.delete(call)
    }
  }

  private isLost({ since }: Call, now: number): boolean {
    return since < this.lastAnswer && now - since > LOST_MS
  }

  /** One error stands for as long as it comes back, so that its problem keeps its words. */
  private noteThrow(id: string, thrown: unknown): void {
    this.logger('the predicate threw in %j - %e', id, thrown)
    const [error, at] = [describe(thrown), performance.now()]
    if (this.thrown === undefined || at - this.thrown.at >= SHOWN_MS) this.thrown = { id, error, at }
    else if (this.thrown.error === error) this.thrown.at = at
  }
}

function subject(id: string): string {
  return id === '' ? 'an entry of the log' : `a value for ${JSON.stringify(id)}`
}

/** Anything can be thrown, also what has no text. */
function describe(thrown: unknown): string {
  try {
    return String(thrown).slice(0, LONGEST_ERROR)
  } catch {
    return 'something that is not an error'
  }
}
