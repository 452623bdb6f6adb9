/**
 * Reliable agreement (OciorRBA, Algorithm 4): if one honest member outputs, all output the same, and
 * if all have the same input, that is the output.
 *
 * READY(v) says "n − t members sent SI2(v), or t + 1 sent READY(v)". Two sets of n − t overlap in an
 * honest member, so honest members send one v only. 2t + 1 READY(v) include t + 1 honest ones, which
 * bring everyone along. Behind an honest READY(1) stand t + 1 honest SI2(1): all that the repair
 * multicast needs.
 */
import type { Value } from '../coding/reed-solomon.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { BitVotes } from '../core/tally.ts'
import { Repair } from '../repair/repair.ts'
import { Ua } from '../ua/ua.ts'
import { RbaMessage } from './messages.pb.ts'

export const RBA = subProtocol<RbaMessage>('rba', RbaMessage)

export class Rba {
  output: Value | undefined
  readonly ready = new BitVotes()

  private readonly channel: Channel<RbaMessage>
  private readonly ua: Ua
  private readonly repair: Repair
  private accepted = false

  constructor(private readonly scope: Scope) {
    this.ua = new Ua(scope, scope.t)
    this.repair = new Repair(scope, this.ua)
    this.channel = scope.open(RBA, (from, message) => this.receive(from, message))
  }

  /** Only the first input counts. */
  input(value: Uint8Array): void {
    this.ua.input(value)
  }

  /** For a caller that knows, from binary agreement, that an honest member sent READY(1). */
  accept(): void {
    this.accepted = true
    this.advance()
  }

  advance(): void {
    const { n, t, self } = this.scope
    this.ua.advance()
    for (const bit of [true, false]) {
      const due = this.ua.si2.count(bit) >= n - t || this.ready.count(bit) >= t + 1
      if (due && !this.ready.has(self)) this.channel.broadcast({ ready: bit })
    }
    if (this.accepted || this.ready.ones.size >= 2 * t + 1) this.repair.advance()

    if (this.output !== undefined) return
    this.output = this.ready.zeros.size >= 2 * t + 1 ? null : this.repair.output
  }

  private receive(from: number, { ready }: RbaMessage): Refusal | undefined {
    if (ready === undefined) return 'malformed'
    if (!this.ready.add(from, ready)) return 'repeated'
  }
}
