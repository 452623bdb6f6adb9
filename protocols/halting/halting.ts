/**
 * Halting. Deciding is not halting: slower members still need this one's messages.
 *
 * DECIDED says "I have the decision, and will give it to whoever asks". At 2t + 1 of them, t + 1
 * honest members have it, so everyone else can fetch it and this member can drop all other state.
 */
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { Tally } from '../core/tally.ts'
import { Fetch } from './fetch.ts'
import { HaltingMessage } from './messages.pb.ts'

export const HALTING = subProtocol<HaltingMessage>('halting', HaltingMessage)

export class Halting {
  decision: Uint8Array | undefined
  /** The members that have said DECIDED, or that they have halted. */
  readonly deciders = new Tally()
  readonly fetch: Fetch

  private readonly channel: Channel<HaltingMessage>
  private readonly senders = new Tally()

  constructor(private readonly scope: Scope) {
    this.channel = scope.open(HALTING, (from, message) => this.receive(from, message))
    this.fetch = new Fetch(scope, this.deciders)
    scope.expect([HALTING])
  }

  get halted(): boolean {
    return this.decision !== undefined && this.deciders.size >= 2 * this.scope.t + 1
  }

  /** `output` is the protocol's own. A fetched value is as good. */
  advance(output: Uint8Array | undefined): void {
    if (this.decision !== undefined) return
    if (output === undefined) this.fetch.advance()
    this.decision = output ?? this.fetch.output
    if (this.decision !== undefined) this.channel.broadcast({ decided: true })
  }

  private receive(from: number, { decided }: HaltingMessage): Refusal | undefined {
    if (!decided) return 'malformed'
    if (!this.senders.add(from)) return 'repeated'
    this.deciders.add(from)
  }
}
