/**
 * How a member that fell behind gets the decision: it asks those that have decided, and accepts what
 * t + 1 of them attest, since one of those is honest.
 *
 * In `hash` they attest a digest, and it asks one attester after another until a value fits. In the
 * other protocols they attest the value itself, so that no hash is relied on. remains.ts has the rules
 * for members that have pruned the value.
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
import type { Deciders } from './deciders.ts'
import { FetchMessage } from './messages.pb.ts'
import { Remains } from './remains.ts'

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
export function haltedNotice(to: number, digest?: Uint8Array): Outgoing {
  return note(FETCH, to, { halted: true, decided: digest })
}

/** What a member answers to any request for a decision of which it has only the digest. */
export function prunedNotice(to: number, digest: Uint8Array): Outgoing {
  return note(FETCH, to, { decided: digest })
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
  private readonly remains: Remains
  private started = false
  /** The members asked to attest since the last nudge. */
  private asked = new Tally()
  /** In `hash`: the attesters asked for the value in this round, and the one whose answer is awaited. */
  private tried = new Tally()
  private supplier: number | undefined
  /** Shared by the member's instances, so that each fetch need not learn them anew. */
  private readonly withholders: Set<number>

  constructor(
    private readonly scope: Scope,
    private readonly deciders: Deciders,
  ) {
    this.byDigest = scope.context.member.protocol === 'hash'
    this.withholders = scope.context.member.withholders ?? new Set()
    this.remains = new Remains(scope)
    this.channel = scope.open(FETCH, (from, message) => this.receive(from, message))
  }

  /** Whether an honest member is known to have decided. */
  get possible(): boolean {
    return this.deciders.size >= this.scope.t + 1
  }

  /** The decision's digest, if the others have pruned the value and none has supplied it. */
  get missed(): Uint8Array | undefined {
    return this.output === undefined && this.remains.exhausted ? this.remains.digest : undefined
  }

  /** The driver has waited a moment: start the fetch, or ask again where no answer came. */
  nudge(): void {
    if (!this.possible) return
    this.started = true
    this.asked = new Tally()
    this.remains.nudge()
    if (this.supplier !== undefined) this.disappointed(this.supplier)
  }

  advance(): void {
    const { n, t } = this.scope
    const agreed = this.attested.reaching(t + 1)
    this.output ??= this.byDigest ? agreed && this.valueFitting(agreed) : agreed
    this.output ??= this.remains.attestedValue()

    // Members that have halted send nothing more, so there is no moment worth waiting.
    this.started ||= this.halted.size >= t + 1
    if (!this.started || this.output !== undefined) return
    if (this.remains.digest !== undefined) {
      for (const place of this.remains.takeDue()) this.channel.send(place, { ask: true })
      return
    }
    if (agreed !== undefined) this.askNextSupplier(this.attested.votersFor(agreed))
    for (let place = 0; place < n; place++) {
      const due =
        this.deciders.has(place) && !this.attested.voters.has(place) && !this.remains.hasPruned(place)
      if (due && this.asked.add(place)) this.channel.send(place, { ask: !this.byDigest })
    }
  }

  private valueFitting(digest: Uint8Array): Uint8Array | undefined {
    for (const [place, value] of this.supplied) {
      if (equalBytes(this.scope.context.member.hash(value), digest)) return value
      this.supplied.delete(place)
      this.channel.blame(place, 'invalid')
      this.disappointed(place)
    }
  }

  private disappointed(place: number): void {
    if (place === this.supplier) this.supplier = undefined
    this.withholders.delete(place)
    this.withholders.add(place)
  }

  /** Asks each in turn: first those that have withheld nothing, and last the one that did so last. */
  private askNextSupplier(attesters: Tally): void {
    const { n, self } = this.scope
    if (this.supplier !== undefined) return
    const others = Array.from({ length: n - 1 }, (_, step) => (self + 1 + step) % n)
    const order = [...others.filter((place) => !this.withholders.has(place)), ...this.withholders]
    const holders = order.filter((place) => attesters.has(place) && !this.remains.hasPruned(place))
    const possible = holders.filter((place) => !this.suppliers.has(place))
    if (possible.every((place) => this.tried.has(place))) this.tried = new Tally()
    this.supplier = possible.find((place) => !this.tried.has(place))
    if (this.supplier === undefined) return
    this.tried.add(this.supplier)
    this.channel.send(this.supplier, { ask: true })
  }

  private receive(from: number, message: Plain<FetchMessage>): Refusal | undefined {
    const { halted, decided, ask, digest, value } = message
    let fresh: boolean
    if (halted) {
      this.deciders.add(from, decided)
      fresh = this.halted.add(from)
    } else if (digest !== undefined) {
      if (!this.byDigest) return 'misplaced'
      if (digest.length !== HASH_SIZE) return 'malformed'
      fresh = this.attested.add(from, digest)
    } else if (value !== undefined) {
      if (value.length > this.scope.context.member.maxValueSize) return 'oversized'
      fresh = this.byDigest ? this.suppliers.add(from) : this.attested.add(from, value)
      if (fresh && this.byDigest) this.supplied.set(from, value)
      if (fresh) this.remains.addValue(from, value)
    } else if (ask !== undefined) return 'needless'
    else if (decided?.length !== HASH_SIZE) return 'malformed'
    else fresh = this.takePruned(from, decided)
    return fresh ? undefined : 'needless'
  }

  private takePruned(from: number, digest: Uint8Array): boolean {
    if (!this.remains.addPruned(from, digest)) return false
    this.deciders.add(from, digest)
    this.halted.add(from)
    if (this.byDigest) this.attested.add(from, digest)
    if (from === this.supplier) this.supplier = undefined
    return true
  }
}
