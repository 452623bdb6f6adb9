/**
 * How a member that fell behind gets the decision: it asks those that have decided, and accepts what
 * t + 1 of them attest, since one of those is honest.
 *
 * In `hash` they attest a digest, and it asks one attester after another until a value fits. In the
 * other protocols they attest the value itself, so that no hash is relied on.
 *
 * Requests depend on a timer, but the output depends on the answers alone, asked for or not. So a
 * journal need not record the timer.
 */
import { equalBytes, HASH_SIZE, type Hash } from '../core/bytes.ts'
import { type Frame, note, type Outgoing } from '../core/frame.ts'
import type { Channel } from '../core/router.ts'
import type { Scope } from '../core/scope.ts'
import { type Plain, type Refusal, subProtocol } from '../core/sub-protocol.ts'
import { ByteVotes, Tally } from '../core/tally.ts'
import { FetchMessage } from './messages.pb.ts'

export const FETCH = subProtocol<FetchMessage>('fetch', FetchMessage, { payloads: 1, numbered: false })

/** Whether `frame` asks for a decision. Drivers answer these, since they outlive the instance. */
export function isFetchRequest(frame: Frame): boolean {
  return frame.protocol === FETCH && (frame.message as FetchMessage).ask !== undefined
}

export function answerFetch(from: number, request: Frame, decision: Uint8Array, hash: Hash): Outgoing {
  const wantsValue = (request.message as FetchMessage).ask
  return note(FETCH, from, wantsValue ? { value: decision } : { digest: hash(decision) })
}

/** What a halted member answers to a request for its messages. It counts as its DECIDED. */
export function haltedNotice(to: number): Outgoing {
  return note(FETCH, to, { halted: true })
}

export class Fetch {
  output: Uint8Array | undefined

  private readonly channel: Channel<Plain<FetchMessage>>
  private readonly byDigest: boolean
  private readonly halted = new Tally()
  private readonly attested = new ByteVotes()
  /** In `hash`: the members that sent a value, and the values not yet compared with the digest. */
  private readonly suppliers = new Tally()
  private readonly supplied = new Map<number, Uint8Array>()
  private started = false
  /** The members asked to attest since the last nudge. */
  private asked = new Tally()
  /** In `hash`: the attester last asked for the value, and whether its answer is still awaited. */
  private supplier: number
  private awaitsSupplier = false

  constructor(
    private readonly scope: Scope,
    private readonly deciders: Tally,
  ) {
    this.byDigest = scope.context.member.protocol === 'hash'
    this.supplier = scope.self
    this.channel = scope.open(FETCH, (from, message) => this.receive(from, message))
  }

  /** Whether an honest member is known to have decided. */
  get possible(): boolean {
    return this.deciders.size >= this.scope.t + 1
  }

  /** The driver has waited a moment: start the fetch, or ask again where no answer came. */
  nudge(): void {
    if (!this.possible) return
    this.started = true
    this.asked = new Tally()
    this.awaitsSupplier = false
  }

  advance(): void {
    const { n, t } = this.scope
    const agreed = this.attested.reaching(t + 1)
    this.output ??= this.byDigest ? agreed && this.valueFitting(agreed) : agreed

    // Members that have halted send nothing more, so there is no moment worth waiting.
    this.started ||= this.halted.size >= t + 1
    if (!this.started || this.output !== undefined) return
    if (agreed !== undefined) this.askNextSupplier(this.attested.votersFor(agreed))
    for (let place = 0; place < n; place++) {
      const due = this.deciders.has(place) && !this.attested.voters.has(place)
      if (due && this.asked.add(place)) this.channel.send(place, { ask: !this.byDigest })
    }
  }

  private valueFitting(digest: Uint8Array): Uint8Array | undefined {
    for (const [place, value] of this.supplied) {
      if (equalBytes(this.scope.context.member.hash(value), digest)) return value
      this.supplied.delete(place)
      this.channel.blame(place, 'invalid')
    }
  }

  private askNextSupplier(attesters: Tally): void {
    const { n } = this.scope
    if (this.awaitsSupplier && !this.suppliers.has(this.supplier)) return
    for (let step = 1; step <= n; step++) {
      const place = (this.supplier + step) % n
      if (!attesters.has(place) || this.suppliers.has(place)) continue
      this.supplier = place
      this.awaitsSupplier = true
      this.channel.send(place, { ask: true })
      return
    }
  }

  private receive(from: number, { halted, ask, digest, value }: Plain<FetchMessage>): Refusal | undefined {
    let fresh: boolean
    if (halted) {
      this.deciders.add(from)
      fresh = this.halted.add(from)
    } else if (digest !== undefined) {
      if (!this.byDigest) return 'misplaced'
      if (digest.length !== HASH_SIZE) return 'malformed'
      fresh = this.attested.add(from, digest)
    } else if (value !== undefined) {
      if (value.length > this.scope.context.member.maxValueSize) return 'oversized'
      fresh = this.byDigest ? this.suppliers.add(from) : this.attested.add(from, value)
      if (fresh && this.byDigest) this.supplied.set(from, value)
    } else return ask === undefined ? 'malformed' : 'needless'
    return fresh ? undefined : 'needless'
  }
}
