/**
 * One half θ of a set as a candidate for the set's output (Algorithm 1, under the tuple (ID, p, θ)).
 *
 * The half's output crosses to the other half by SHMDM, and the whole set runs reliable agreement
 * on it. Three flags then record how far that has spread:
 *
 * - `ready`: this member sent READY(1), by either of its rules. Reliable agreement can give a value.
 * - `finish`: n − t READY(1), so t + 1 honest members are ready. FINISH says so.
 * - `confirm`: n − t FINISH, so t + 1 honest members have finished. If they had before any honest
 *   member entered the ballot, the ballot gives 1.
 */
import { Ballot } from '../abbba/ballot.ts'
import type { Value } from '../coding/reed-solomon.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { Tally } from '../core/tally.ts'
import type { Candidate } from '../core/turns.ts'
import { RBA, Rba } from '../rba/rba.ts'
import { Shmdm } from '../shmdm/shmdm.ts'
import { UA } from '../ua/ua.ts'
import { RecursiveMessage } from './messages.pb.ts'

export const RECURSIVE = subProtocol<RecursiveMessage>('recursive', RecursiveMessage)

export class Half implements Candidate {
  output: Value | undefined

  private readonly channel: Channel<RecursiveMessage>
  private readonly shmdm: Shmdm
  private readonly rba: Rba
  private readonly ballot: Ballot
  private readonly finished = new Tally()

  constructor(readonly scope: Scope) {
    this.shmdm = new Shmdm(scope)
    this.rba = new Rba(scope)
    this.ballot = new Ballot(scope)
    this.channel = scope.open(RECURSIVE, (from, message) => this.receive(from, message))
    scope.expect([UA, RBA, RECURSIVE])
  }

  get confirmed(): boolean {
    return this.finished.size >= this.scope.n - this.scope.t
  }

  /** The rules up to confirmation. `inner` is the output of the half that this member is in. */
  spread(inner: Uint8Array | undefined): void {
    const { n, t, self, context } = this.scope
    if (inner !== undefined && this.shmdm.sends) this.shmdm.input(inner)
    const value = this.shmdm.output
    if (value !== undefined && context.verdicts.of(value)) this.rba.input(value)
    this.rba.advance()
    if (this.rba.ready.ones.size >= n - t && !this.finished.has(self)) {
      this.channel.broadcast({ finish: true })
    }
  }

  advance(entered: boolean): void {
    const { self } = this.scope
    this.ballot.advance(entered, this.rba.ready.ones.has(self), this.finished.has(self))
    if (this.ballot.output === undefined) return
    if (this.ballot.output) this.rba.accept()
    this.output = this.ballot.output ? this.rba.output : null
  }

  private receive(from: number, { finish }: RecursiveMessage): Refusal | undefined {
    if (!finish) return 'malformed'
    if (!this.finished.add(from)) return 'repeated'
  }
}
