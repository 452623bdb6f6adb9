/**
 * Multi-valued agreement for t < n/5 (the paper's ABArr): all honest members output the same value
 * or ⊥, and if all have the same input, that is the output.
 *
 * Unique agreement runs with e = 2t, so the n − t honest members alone always reach one of each pair
 * of thresholds. A member votes 1 on 2t + 1 SI2(1), of which t + 1 are honest: enough for the repair
 * multicast. It votes 0 on t + 1 SI2(0), of which one is honest: the inputs differed.
 */
import { Abba } from '../abba/abba.ts'
import type { Value } from '../coding/reed-solomon.ts'
import type { Scope } from '../core/scope.ts'
import { Repair } from '../repair/repair.ts'
import { Ua } from '../ua/ua.ts'

export class MultiValuedAgreement {
  output: Value | undefined

  private readonly ua: Ua
  private readonly abba: Abba
  private readonly repair: Repair

  constructor(private readonly scope: Scope) {
    this.ua = new Ua(scope, 2 * scope.t)
    this.abba = new Abba(scope)
    this.repair = new Repair(scope, this.ua)
  }

  /** What the output is unless it is ⊥. All honest members that send SI2(1) hold that value, and no other may. */
  get value(): Value | undefined {
    return this.ua.si2.ones.has(this.scope.self) ? this.ua.value : this.output
  }

  /** Only the first input counts. */
  input(value: Value): void {
    this.ua.input(value)
  }

  /** Until it has entered, a member neither votes nor acts on the result. */
  advance(entered: boolean): void {
    const { ua, abba, repair } = this
    const { t } = this.scope
    ua.advance()
    if (entered && ua.si2.ones.size >= 2 * t + 1) abba.input(true)
    if (entered && ua.si2.zeros.size >= t + 1) abba.input(false)
    abba.advance()

    if (!entered || abba.output === undefined) return
    if (abba.output) repair.advance()
    this.output = abba.output ? repair.output : null
  }
}
