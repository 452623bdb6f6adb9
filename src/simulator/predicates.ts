/**
 * The honest members' predicates. For a while they may differ, flip, throw or hang. Each time that the
 * network falls quiet an era ends, and after a few eras they settle and all give the true answer.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { entry } from './collections.ts'
import { Random } from './random.ts'
import type { Stage } from './stage.ts'

/** Predicates that flip could keep passes going without a quiet moment, so they settle at this one. */
const LAST_UNSETTLED_PASS = 4

export class Predicates {
  era = 0

  private readonly random: Random
  private readonly lastEra: number
  /** The chance that an answer is spoilt, while the predicates have not settled. */
  private readonly spoilt: number
  /** In an outage: when it begins, and whom it spares. */
  private readonly outageFrom: number
  private readonly spared: ReadonlySet<number>
  /** By member and value, what predicates that differ have said. */
  private readonly opinions = new Map<string, boolean>()
  private readonly accepted: Uint8Array[] = []

  constructor(private readonly stage: Stage) {
    const random = new Random(stage.settings.seed, 2)
    this.random = random
    this.lastEra = stage.settings.predicates === 'steady' ? 0 : 1 + random.below(3)
    this.spoilt = random.pick([0.3, 0.6, 0.9, 1])
    this.outageFrom = random.pick([0, 0, 15 * random.fraction()])
    this.spared = random.chance() ? new Set() : stage.camp
  }

  get settled(): boolean {
    return this.era >= this.lastEra
  }

  /** Returns whether there was an era left to end. */
  endEra(): boolean {
    if (this.settled) return false
    this.era++
    return true
  }

  passBegun(pass: number): void {
    if (pass >= LAST_UNSETTLED_PASS) this.era = this.lastEra
  }

  /** An honest member's verdict, or undefined if the call never returns. A throw counts as false. */
  judge(member: number, value: Uint8Array, time: number): boolean | undefined {
    const verdict = this.settled ? this.truth(value) : this.unsettled(member, value, time)
    if (verdict) this.accept(value)
    return verdict
  }

  /** An honest member's predicate has been true of `value`. */
  accept(value: Uint8Array): void {
    if (!this.wasAccepted(value)) this.accepted.push(value)
  }

  wasAccepted(value: Uint8Array): boolean {
    return this.accepted.some((other) => equalBytes(other, value))
  }

  /** In `recursive` a value that has won its half has no rival there, so the others must come to accept it. */
  private truth(value: Uint8Array): boolean {
    const { stage } = this
    return stage.isValid(value) || (stage.settings.protocol === 'recursive' && this.wasAccepted(value))
  }

  private unsettled(member: number, value: Uint8Array, time: number): boolean | undefined {
    const { random, stage } = this
    const valid = stage.isValid(value)
    const fickle = (): boolean => valid !== random.chance(this.spoilt)
    switch (stage.settings.predicates) {
      case 'differ':
        return entry(this.opinions, `${this.era} ${member} ${value.subarray(0, 16)}`, fickle)
      case 'flip':
        return fickle()
      case 'throw':
        return valid && (time < this.outageFrom || this.spared.has(member))
      default:
        return random.chance(this.spoilt) ? undefined : valid
    }
  }
}
