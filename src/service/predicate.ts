/** The app's predicate, made safe to call. */
import type { Logger } from '@libp2p/interface'
import { InvalidValueError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import type { Predicate } from './types.ts'

export class WatchedPredicate {
  constructor(
    private readonly predicate: Predicate,
    private readonly logger: Logger,
  ) {}

  /** Never throws or rejects. */
  async judge(id: string, value: Uint8Array): Promise<boolean> {
    try {
      return Boolean(await this.predicate(value, id))
    } catch (error) {
      this.logger('the predicate threw in %j - %e', id, error)
      return false
    }
  }

  /** Throws `InvalidValueError` unless the predicate holds of this member's own proposal. */
  async demand(id: string, value: Uint8Array): Promise<void> {
    if (await this.judge(id, value)) return
    throw new InvalidValueError(`The predicate refuses the value for ${JSON.stringify(id)}.`)
  }

  problems(): Problem[] {
    return []
  }
}
