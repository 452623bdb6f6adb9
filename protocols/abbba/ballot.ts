import { Abba } from '../abba/abba.ts'
import type { Scope } from '../core/scope.ts'
import { Abbba } from './abbba.ts'

/**
 * The vote on one half or leader: ABBA(ABBBA(ready, finish)). It gives 1 if t + 1 honest members had
 * finished when they entered, and only if an honest member is ready or has finished.
 */
export class Ballot {
  /** Undefined until this member has entered, even if it learnt the bit before. */
  output: boolean | undefined
  readonly abba: Abba
  private readonly abbba: Abbba

  constructor(scope: Scope) {
    this.abbba = new Abbba(scope)
    this.abba = new Abba(scope)
  }

  advance(entered: boolean, ready: boolean, finish: boolean): void {
    if (entered) this.abbba.advance(ready, finish)
    if (this.abbba.output !== undefined) this.abba.input(this.abbba.output)
    this.abba.advance()
    if (entered) this.output = this.abba.output
  }
}
