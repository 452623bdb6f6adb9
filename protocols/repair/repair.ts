/**
 * Repair multicast (HMDM; Algorithm 4, phase 3): spreads the value of a unique agreement to the
 * members that hold another one, or none. It starts once t + 1 honest members have sent SI2(1).
 *
 * Those all hold one value w, and each gave member i its symbol y_i of w. Any t + 1 senders of SI2(1)
 * include one of them, so a y_i on which t + 1 agree is right, whether or not they matched i.
 *
 * CORRECT(y_i) says "this is w's symbol at my place". Every honest member thus supplies its symbol,
 * by CORRECT or by the SYMBOL behind its SI2(1), and online error correction finds w.
 */
import { OnlineDecoder } from '../coding/online.ts'
import type { Value } from '../coding/reed-solomon.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { ByteVotes, Tally } from '../core/tally.ts'
import type { Ua } from '../ua/ua.ts'
import { RepairMessage } from './messages.pb.ts'

export const REPAIR = subProtocol<RepairMessage>('repair', RepairMessage, { payloads: 1 })

export class Repair {
  output: Value | undefined

  private readonly channel: Channel<Plain<RepairMessage>>
  private readonly decoder: OnlineDecoder
  /** What the senders of SI2(1) gave as this member's symbol. */
  private readonly ownSymbol = new ByteVotes()
  private readonly corrected = new Tally()

  constructor(
    private readonly scope: Scope,
    private readonly ua: Ua,
  ) {
    this.decoder = new OnlineDecoder(ua.code, scope.t)
    this.channel = scope.open(REPAIR, (from, message) => this.receive(from, message))
  }

  /** To be called only once the multicast has started. */
  advance(): void {
    const { ua } = this
    const { t, self } = this.scope
    if (ua.si2.ones.has(self)) {
      if (this.output === undefined) this.output = ua.value
      return
    }
    if (this.output !== undefined && this.corrected.has(self)) return

    for (const [place, { receiver, sender }] of ua.pairs) {
      if (ua.si2.ones.has(place) && this.ownSymbol.add(place, receiver)) this.decoder.add(place, sender)
    }
    const correct = this.ownSymbol.reaching(t + 1)
    if (correct !== undefined && !this.corrected.has(self)) this.channel.broadcast({ correct })
    this.output = this.decoder.output
  }

  private receive(from: number, { correct }: Plain<RepairMessage>): Refusal | undefined {
    if (!this.scope.fits(this.ua.code, correct)) return 'oversized'
    if (!this.corrected.add(from)) return 'repeated'
    this.decoder.add(from, correct)
  }
}
