/**
 * The highest certificate that this member knows of each lane, and the checking of certificates.
 *
 * A lane may certify many batches during one slot, and only the last is proposed. So what peers
 * announce is put aside, and checked when it is time to propose.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { type Certificate, EMPTY_CUT_SIZE, statementOf } from './cut.ts'
import type { History } from './history.ts'
import type { Ports, Terms } from './ports.ts'

/** For each lane: enough for this member's proposal and those of a few leaders. */
const VERDICTS_KEPT = 4

interface Verdict {
  readonly bytes: Uint8Array
  valid?: boolean
  readonly waiting: ((valid: boolean) => void)[]
}

export class Tips {
  /** By lane. All are valid. */
  private readonly tips: (Certificate | undefined)[]
  /** By sender and then by lane. None is checked. */
  private readonly announced = new Map<number, Map<number, Certificate>>()
  /** The senders of a false certificate, which get no further one checked until the next tick. */
  private readonly muted = new Set<number>()
  private readonly verdicts: Verdict[][]
  /** By lane: its applied height at the last tick, if it had a tip then, and the tip last relayed. */
  private readonly stuckAt: (number | undefined)[] = []
  private readonly relayed: (Certificate | undefined)[] = []

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly history: History,
  ) {
    this.tips = new Array(terms.n).fill(undefined)
    this.verdicts = this.tips.map(() => [])
  }

  get busy(): boolean {
    return (
      this.muted.size > 0 || this.tips.some((tip, lane) => this.isAhead(tip) && tip !== this.relayed[lane])
    )
  }

  /** The height up to which the lane is applied or known to be certified. */
  heightOf(lane: number): number {
    return Math.max(this.history.heights[lane], this.tips[lane]?.height ?? 0)
  }

  /** `certificate` is known to be valid. */
  add(certificate: Certificate): void {
    if (certificate.height > this.heightOf(certificate.lane)) this.tips[certificate.lane] = certificate
    if (this.verdictOn(certificate) === undefined) this.remember(certificate).valid = true
  }

  heard(from: number, certificates: readonly Certificate[]): void {
    for (const certificate of certificates) {
      const { lane, height } = certificate
      const byLane = this.announced.get(from) ?? new Map<number, Certificate>()
      if (height <= Math.max(this.heightOf(lane), byLane.get(lane)?.height ?? 0)) continue
      this.announced.set(from, byLane.set(lane, certificate))
    }
  }

  /** Checks what has been announced so far. `then` may be called at once. */
  review(then: () => void): void {
    let open = 1
    const done = (): void => {
      if (--open === 0) then()
    }
    for (const [from, byLane] of this.announced) {
      if (this.muted.has(from)) continue
      this.announced.delete(from)
      for (const certificate of byLane.values()) {
        if (certificate.height <= this.heightOf(certificate.lane)) continue
        open++
        this.check(certificate, (valid) => {
          if (valid) this.add(certificate)
          else {
            this.muted.add(from)
            this.ports.blame(from, 'invalid')
          }
          done()
        })
      }
    }
    done()
  }

  /** `then` may be called at once. */
  check(certificate: Certificate, then: (valid: boolean) => void): void {
    const known = this.verdictOn(certificate)
    if (known?.valid !== undefined) {
      then(known.valid)
      return
    }
    const verdict = known ?? this.remember(certificate)
    verdict.waiting.push(then)
    if (known !== undefined) return
    this.ports.keys.verify(
      statementOf(this.terms.fingerprint, certificate),
      certificate.signatures,
      (valid) => {
        verdict.valid = valid
        for (const waiter of verdict.waiting.splice(0)) waiter(valid)
      },
    )
  }

  /** The tips that are not applied, as many as fit a cut. Each slot starts at another lane, so none is left out for good. */
  choose(taken = 0): Certificate[] {
    const { n, room } = this.terms
    const chosen: Certificate[] = []
    let size = taken + EMPTY_CUT_SIZE
    for (let step = 0; step < n; step++) {
      const tip = this.tips[(this.history.applied.slots + step) % n]
      if (!this.isAhead(tip) || size + tip.bytes.length > room) continue
      size += tip.bytes.length
      chosen.push(tip)
    }
    return chosen
  }

  /** Gives the tips to relay: those of lanes that have stood still for a tick, whose authors may have told only some. */
  tick(): Certificate[] {
    this.muted.clear()
    const stuck: Certificate[] = []
    let size = EMPTY_CUT_SIZE
    this.tips.forEach((tip, lane) => {
      const [before, now] = [this.stuckAt[lane], this.history.heights[lane]]
      this.stuckAt[lane] = this.isAhead(tip) ? now : undefined
      if (!this.isAhead(tip) || before !== now || tip === this.relayed[lane]) return
      if (size + tip.bytes.length > this.terms.room) return
      size += tip.bytes.length
      this.relayed[lane] = tip
      stuck.push(tip)
    })
    return stuck
  }

  private isAhead(tip: Certificate | undefined): tip is Certificate {
    return tip !== undefined && tip.height > this.history.heights[tip.lane]
  }

  private verdictOn({ lane, bytes }: Certificate): Verdict | undefined {
    return this.verdicts[lane].find((verdict) => equalBytes(verdict.bytes, bytes))
  }

  private remember({ lane, bytes }: Certificate): Verdict {
    const verdict = { bytes, waiting: [] }
    if (this.verdicts[lane].push(verdict) > VERDICTS_KEPT) this.verdicts[lane].shift()
    return verdict
  }
}
