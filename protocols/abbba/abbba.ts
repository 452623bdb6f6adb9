/**
 * Biased binary agreement (ABBBA, Algorithm 2). Members may get different outputs; what holds is:
 *
 * - Biased validity: if t + 1 honest members enter with a2 = 1, nobody collects n − t zeros.
 * - Biased integrity: an output of 1 goes back to an honest a1 = 1 or a2 = 1.
 * - Conditional termination: if an honest a2 = 1 means that t + 1 honest members get a1 = 1 at some
 *   time, everyone outputs. That time may be after they entered, which is why a1 stays live.
 */
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { BitVotes, Tally } from '../core/tally.ts'
import { AbbbaMessage } from './messages.pb.ts'

export const ABBBA = subProtocol<AbbbaMessage>('abbba', AbbbaMessage)

export class Abbba {
  output: boolean | undefined

  private readonly channel: Channel<AbbbaMessage>
  private readonly a1 = new Tally()
  private readonly a2 = new BitVotes()

  constructor(private readonly scope: Scope) {
    this.channel = scope.open(ABBBA, (from, message) => this.receive(from, message))
  }

  /** The first call enters, and only its `a2` counts. */
  advance(a1: boolean, a2: boolean): void {
    const { n, t, self } = this.scope
    if (!this.a2.has(self)) this.channel.broadcast({ a2 })
    if (a1 && !this.a1.has(self)) this.channel.broadcast({ a1 })

    if (a1 || this.a2.ones.has(self)) this.output ??= true
    if (this.a1.size >= t + 1 || this.a2.ones.size >= t + 1) this.output ??= true
    if (this.a2.zeros.size >= n - t) this.output ??= false
  }

  private receive(from: number, { a1, a2 }: AbbbaMessage): Refusal | undefined {
    if (a1) return this.a1.add(from) ? undefined : 'repeated'
    if (a2 !== undefined) return this.a2.add(from, a2) ? undefined : 'repeated'
    return 'malformed'
  }
}
