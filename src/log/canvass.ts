/**
 * Gathers the signatures of n − t members on this member's present point, so that it may prune.
 *
 * With an app, the point covers its newest snapshot, and every new snapshot is put to the others once.
 * If a caller wants to prune beyond it, all members are asked for another. The first try is at the log's
 * present end, which does for a quiet log. Where the others' apps were past that, the next aims ahead.
 */
import { equalBytes } from '../../protocols/core/bytes.ts'
import { MAX_SIGNATURE_SIZE } from './cut.ts'
import type { Lasting } from './lasting.ts'
import type { Peers } from './peers.ts'
import { isSameName, type Point, pointStatement, type SnapshotName } from './point.ts'
import type { Ports, Terms, Vote } from './ports.ts'
import { encodeRequest, REFUSAL, type Witness } from './witness.ts'

/** Ticks after which a round that somebody has refused is begun anew. It doubles, since a refusal may be a lie. */
const FIRST_PATIENCE = 2
/** Ticks after which a request is repeated, and after which a round that no caller waits for is given up. */
const REPEAT_TICKS = 8
const IDLE_TICKS = 64

const PIN = 'round'

/** The first kept index, or the members that cannot sign: more than t, each for want of an app or of the same snapshot. */
export type Pruned = number | { readonly refusers: readonly number[] }

interface Caller {
  readonly before: number
  readonly demand: boolean
  readonly then: (result: Pruned) => void
}

interface Round {
  readonly point: Point
  readonly request: Uint8Array
  readonly answered: Set<number>
  readonly signatures: Map<number, Uint8Array>
  readonly refusals: Map<number, number>
  age: number
}

interface Parts {
  readonly lasting: Lasting
  readonly peers: Peers
  readonly witness: Witness
}

export class Canvass {
  private readonly callers = new Set<Caller>()
  private round: Round | undefined
  private patience = FIRST_PATIENCE
  /** The snapshot of the last round. */
  private tried: SnapshotName | undefined
  /** The snapshot that has been demanded and is not there yet. */
  private demanded: { index: number; age: number } | undefined
  /** The log's length at the last demand, while its callers wait. */
  private lastLength: number | undefined

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly parts: Parts,
  ) {}

  get busy(): boolean {
    return this.round !== undefined || this.demanded !== undefined
  }

  /** `before` is at most the written length. Gives a function that withdraws the call. */
  begin(before: number, demand: boolean, then: (result: Pruned) => void): () => void {
    const caller = { before, demand, then }
    this.callers.add(caller)
    this.tried = undefined
    return () => this.callers.delete(caller)
  }

  receive(from: number, { about, signature, refusal = REFUSAL.missed }: Vote): void {
    const { round } = this
    if (round === undefined || !equalBytes(about, round.request) || round.answered.has(from)) return
    round.answered.add(from)
    if (signature === undefined) {
      round.refusals.set(from, refusal)
      if (refusal === REFUSAL.differs) this.parts.witness.differing.add(from)
    } else if (signature.length > MAX_SIGNATURE_SIZE) this.ports.blame(from, 'malformed')
    else this.check(round, from, new Uint8Array(signature))
  }

  /** Asks again those whose answer has not come. */
  repeat(members: readonly number[]): void {
    const { round } = this
    if (round === undefined) return
    const demand = this.isDemanding ? round.point.snapshot?.index : undefined
    for (const member of members) {
      if (!round.answered.has(member)) this.parts.peers.tell(member, { sign: round.request, demand })
    }
  }

  turn(): void {
    const { lasting } = this.parts
    const { snapshots, history } = lasting
    this.conclude()
    if (this.callers.size === 0) {
      this.demanded = this.lastLength = undefined
      this.patience = FIRST_PATIENCE
    } else this.serve(({ before }) => before <= Math.max(lasting.prunable, history.kept.floor))
    if (this.round !== undefined) return
    if (!snapshots.hasApp) {
      if (this.callers.size > 0) this.open(undefined)
      return
    }
    const { newest } = snapshots
    if (newest !== undefined && newest.index >= (this.demanded?.index ?? 0)) this.demanded = undefined
    if (newest !== undefined && this.isWorthARound(newest)) this.open(newest)
    else {
      this.serve((caller) => !this.demands(caller))
      if (this.callers.size > 0 && this.demanded === undefined) this.demand()
    }
  }

  tick(): void {
    const { round, demanded } = this
    if (demanded !== undefined && ++demanded.age >= this.patience) this.demanded = undefined
    if (round === undefined) return
    const refused = ++round.age >= this.patience && round.refusals.size > 0
    if (refused && this.callers.size > 0) this.patience *= 2
    // A peer may never take this snapshot unless it is demanded, so only a caller that demands waits for it.
    const awaited = round.point.snapshot === undefined ? this.callers.size > 0 : this.isDemanding
    if (refused || (round.age >= IDLE_TICKS && !awaited)) this.close()
    else if (round.age % REPEAT_TICKS === 0) this.repeat(this.terms.others)
  }

  private isWorthARound(snapshot: SnapshotName): boolean {
    const { history, signed } = this.parts.lasting
    const known = isSameName(snapshot, this.tried) || isSameName(snapshot, signed?.point.snapshot)
    // One that came with a transfer is there before the log.
    return !known && snapshot.index <= history.written.length
  }

  private open(snapshot: SnapshotName | undefined): void {
    const { history, snapshots } = this.parts.lasting
    const present = history.pointAt(history.written.slots)
    if (present === undefined) return
    const point = { ...present, snapshot }
    const [answered, signatures, refusals] = [new Set<number>(), new Map(), new Map()]
    const round: Round = { point, request: encodeRequest(point), answered, signatures, refusals, age: 0 }
    this.round = round
    this.tried = snapshot
    snapshots.pins.set(PIN, snapshot)
    this.ports.keys.sign(pointStatement(this.terms.fingerprint, point), (signature) => {
      round.signatures.set(this.terms.self, signature)
    })
    this.repeat(this.terms.others)
  }

  private check(round: Round, from: number, signature: Uint8Array): void {
    const statement = pointStatement(this.terms.fingerprint, round.point)
    this.ports.keys.verify(statement, [[from, signature]], (valid) => {
      if (!valid) {
        this.ports.blame(from, 'invalid')
        return
      }
      round.signatures.set(from, signature)
      this.parts.witness.differing.delete(from)
    })
  }

  private conclude(): void {
    const { round } = this
    if (round === undefined) return
    const { n, t, fingerprint } = this.terms
    const refusers = [...round.refusals].filter(([, why]) => why !== REFUSAL.missed).map(([member]) => member)
    if (round.signatures.size >= n - t) {
      const signatures = [...round.signatures].slice(0, n - t).sort(([a], [b]) => a - b)
      this.parts.lasting.keep({ fingerprint, point: round.point, signatures })
      this.close()
    } else if (refusers.length > t) {
      for (const { then } of this.callers) then({ refusers })
      this.callers.clear()
      this.close()
    }
  }

  private close(): void {
    const { snapshots } = this.parts.lasting
    this.round = undefined
    snapshots.pins.delete(PIN)
    if (snapshots.hasApp) this.serve((caller) => !this.demands(caller))
  }

  private demand(): void {
    const { lasting, peers, witness } = this.parts
    const { length } = lasting.history.applied
    // At a steady rate the log is there in half the time that the last try took.
    const index = length + Math.ceil((length - (this.lastLength ?? length)) / 2)
    this.lastLength = length
    this.demanded = { index, age: 0 }
    if (lasting.snapshots.newest?.index === index) this.tried = undefined
    peers.tellAll({ demand: index })
    witness.receiveDemand(this.terms.self, index)
  }

  /** Prunes for these callers as far as it may. */
  private serve(which: (caller: Caller) => boolean): void {
    for (const caller of [...this.callers].filter(which)) {
      this.callers.delete(caller)
      this.parts.lasting.prune(caller.before, caller.then)
    }
  }

  private demands({ demand }: Caller): boolean {
    return demand && this.parts.lasting.snapshots.app !== undefined
  }

  private get isDemanding(): boolean {
    return [...this.callers].some((caller) => this.demands(caller))
  }
}
