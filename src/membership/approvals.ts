/** The calls of `change` and `withdraw`, which wait for the rules to come to something. */
import type { Committee } from '../committee/committee.ts'
import { ChangeError } from '../errors.ts'
import { approves, rosterOf } from './agenda.ts'
import type { Council } from './council.ts'
import { describeFailure } from './report.ts'
import type { Seat } from './seat.ts'
import type { ChangeOptions } from './types.ts'
import { wishOf } from './wish.ts'

interface ApprovalsInit {
  readonly seat: Seat
  /** Throws if this member can have no say. Undefined while it is about to take part. */
  council(): Council | undefined
  /** Runs a step of the rules. */
  act(step: () => void): void
  written(): Promise<void>
}

export class Approvals {
  /** Each settles its call if it can. */
  private readonly waiting = new Map<() => void, (reason: unknown) => void>()

  constructor(private readonly init: ApprovalsInit) {}

  async change(options: ChangeOptions): Promise<Committee> {
    const { seat, act, written } = this.init
    const { signal } = options
    wishOf(seat.lineage.committee, options)
    const council = await this.until(() => this.init.council(), signal)
    const { epoch, committee, terms } = seat.lineage
    const wish = wishOf(committee, options)
    const roster = rosterOf(terms, wish)
    act(() => council.approve(wish))
    const next = await this.until(() => {
      if (seat.lineage.epoch > epoch) return seat.lineage
      if (approves(terms, council.note, roster)) return undefined
      const { failure } = council.note
      throw new ChangeError(
        failure
          ? `The change has failed. ${describeFailure(failure)}`
          : "This member's approval was withdrawn or replaced.",
      )
    }, signal)
    if (next.terms.members.toSorted().join() !== roster.join()) {
      throw new ChangeError(
        'Another change has overtaken this one. Look at the members, and approve it again if it still fits.',
      )
    }
    const result = structuredClone(next.committee)
    await written()
    return result
  }

  async withdraw(signal: AbortSignal | undefined): Promise<void> {
    const { seat, act } = this.init
    const council = await this.until(() => this.init.council(), signal)
    if (council.note.approval === undefined && council.logged?.approval === undefined) return
    act(() => council.withdraw())
    const { serial } = council.note
    await this.until(() => {
      if ((council.logged?.serial ?? 0) >= serial) return true
      if (seat.council === council) return undefined
      throw new ChangeError('The committee has changed before the withdrawal was logged.')
    }, signal)
  }

  /** The rules have advanced. */
  review(): void {
    for (const check of [...this.waiting.keys()]) check()
  }

  stop(reason: Error): void {
    for (const reject of [...this.waiting.values()]) reject(reason)
  }

  private until<Result>(probe: () => Result | undefined, signal: AbortSignal | undefined): Promise<Result> {
    signal?.throwIfAborted()
    const { promise, resolve, reject } = Promise.withResolvers<Result>()
    const abort = (): void => reject(signal?.reason)
    const check = (): void => {
      try {
        const result = probe()
        if (result !== undefined) resolve(result)
      } catch (error) {
        reject(error)
      }
    }
    signal?.addEventListener('abort', abort)
    this.waiting.set(check, reject)
    check()
    return promise.finally(() => {
      this.waiting.delete(check)
      signal?.removeEventListener('abort', abort)
    })
  }
}
