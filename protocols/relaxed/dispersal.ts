/**
 * The dispersal of `relaxed` (ACDrr, Algorithm 6).
 *
 * - SHARE(y), from a proposer: "y is your symbol of Enc(t + 1, my value)". Nothing proves it.
 * - VOTE, to the proposer: "I hold it". At n − t votes, n − 2t honest members hold their symbols.
 */
import { Code } from '../coding/reed-solomon.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { Tally } from '../core/tally.ts'
import type { Dispersal } from '../election/elected.ts'
import { DispersalMessage } from './messages.pb.ts'

export const RELAXED_DISPERSAL = subProtocol<DispersalMessage>('relaxed-dispersal', DispersalMessage, {
  payloads: 1,
})

export class RelaxedDispersal implements Dispersal {
  /** By proposer. */
  readonly shares = new Map<number, Uint8Array>()

  private readonly channel: Channel<Plain<DispersalMessage>>
  private readonly code: Code
  private readonly voters = new Tally()
  private readonly unanswered: number[] = []

  constructor(private readonly scope: Scope) {
    this.code = Code.of(scope.n, scope.t + 1)
    this.channel = scope.open(RELAXED_DISPERSAL, (from, message) => this.receive(from, message))
    scope.expect([RELAXED_DISPERSAL])
  }

  get complete(): boolean {
    return this.voters.size >= this.scope.n - this.scope.t
  }

  propose(value: Uint8Array): void {
    for (const [place, share] of this.code.encode(value).entries()) this.channel.send(place, { share })
  }

  advance(): void {
    for (const proposer of this.unanswered.splice(0)) this.channel.send(proposer, { vote: true })
  }

  private receive(from: number, { share, vote }: Plain<DispersalMessage>): Refusal | undefined {
    if (vote) return this.voters.add(from) ? undefined : 'repeated'
    if (share === undefined) return 'malformed'
    if (!this.scope.fits(this.code, share)) return 'oversized'
    if (this.shares.has(from)) return 'repeated'
    this.shares.set(from, share)
    this.unanswered.push(from)
    this.scope.context.proposers.add(from)
  }
}
