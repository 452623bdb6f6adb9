/**
 * Halting. Deciding is not halting: slower members still need this one's messages.
 *
 * DECIDED(d) says "I have the decision, its digest is d, and I will give it to whoever asks". At 2t + 1 of
 * them, t + 1 honest members have it, so everyone else can fetch it and this member can drop all other state.
 *
 * Within t faults honest members have one digest. It is there for what lies beyond: a member that has
 * another does not count, and is named.
 */
import { HASH_SIZE } from '../core/bytes.ts'
import type { Frame } from '../core/frame.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { Tally } from '../core/tally.ts'
import { Deciders } from './deciders.ts'
import { FETCH, Fetch } from './fetch.ts'
import { type FetchMessage, HaltingMessage } from './messages.pb.ts'

export const HALTING = subProtocol<HaltingMessage>('halting', HaltingMessage)

/** The digest in a DECIDED or in a halted member's notice. For a driver, to which they may come late. */
export function claimedDigest({ protocol, message }: Frame): Uint8Array | undefined {
  let digest: Uint8Array | undefined
  if (protocol === HALTING) digest = (message as HaltingMessage).digest
  if (protocol === FETCH) digest = (message as FetchMessage).decided
  return digest?.length === HASH_SIZE ? digest : undefined
}

export class Halting {
  decision: Uint8Array | undefined
  /** SHA-256 of the decision. */
  digest: Uint8Array | undefined
  readonly deciders = new Deciders()
  readonly fetch: Fetch

  private readonly channel: Channel<Plain<HaltingMessage>>
  private readonly senders = new Tally()

  constructor(private readonly scope: Scope) {
    this.channel = scope.open(HALTING, (from, message) => this.receive(from, message))
    this.fetch = new Fetch(scope, this.deciders)
    scope.expect([HALTING])
  }

  /** The members that say they have decided something else. */
  get dissenters(): number[] {
    return this.digest === undefined ? [] : this.deciders.against(this.digest)
  }

  get agreeing(): number {
    return this.deciders.size - this.dissenters.length
  }

  /** The digest, where that is all that this member could get. It has then halted. */
  get missed(): Uint8Array | undefined {
    return this.decision === undefined ? this.fetch.missed : undefined
  }

  get halted(): boolean {
    if (this.missed !== undefined) return true
    return this.decision !== undefined && this.agreeing >= 2 * this.scope.t + 1
  }

  /** `output` is the protocol's own. A fetched value is as good. */
  advance(output: Uint8Array | undefined): void {
    const { member, replaysFormat1 } = this.scope.context
    if (this.decision !== undefined) return
    if (output === undefined) this.fetch.advance()
    this.decision = output ?? this.fetch.output
    if (this.decision === undefined) return
    this.digest = member.hash(this.decision)
    this.channel.broadcast({ decided: true, digest: replaysFormat1 ? undefined : this.digest })
  }

  private receive(from: number, { decided, digest }: Plain<HaltingMessage>): Refusal | undefined {
    if (!decided) return 'malformed'
    if (!this.senders.add(from)) return 'repeated'
    this.deciders.add(from, digest)
  }
}
