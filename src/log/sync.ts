/**
 * Finds a point of the log that covers all that was acknowledged anywhere before the question.
 *
 * A slot is decided only after n − t members have opened it. So of any n − t claims, made afresh, of
 * how far each member has opened slots, an honest one is past it. The asker waits until it has applied
 * as far as n − t claims, whichever they are: waiting for the highest could hang on a faulty one.
 */
import type { History } from './history.ts'
import type { Peers } from './peers.ts'
import type { Claim, Ports, Terms } from './ports.ts'
import type { Slots } from './slots.ts'

interface Round {
  readonly number: number
  /** By member: the first claim that it made after the round began. */
  readonly claims: Map<number, number>
  readonly callers: Set<(length: number) => void>
}

interface Parts {
  readonly history: History
  readonly slots: Slots
  readonly peers: Peers
}

export class Sync {
  private rounds: Round[] = []
  /** The callers that came in this turn. */
  private next: Round | undefined
  private lastNumber: number
  /** By peer: its latest round, until that is answered. */
  private readonly asked = new Map<number, number>()

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
    private readonly parts: Parts,
  ) {
    this.lastNumber = terms.firstRound
  }

  get busy(): boolean {
    return this.rounds.length > 0 || this.asked.size > 0
  }

  /** Calls back with the log's length. Gives a function that withdraws the call. */
  begin(then: (length: number) => void): () => void {
    this.next ??= { number: this.lastNumber + 1, claims: new Map(), callers: new Set() }
    const { callers } = this.next
    callers.add(then)
    return () => callers.delete(then)
  }

  receiveQuestion(from: number, round: number): void {
    this.asked.set(from, round)
  }

  /** A claim for a round is as fresh for all before it. One outside this start's numbers was made for another start. */
  receiveClaim(from: number, { round, slots }: Claim): void {
    if (round > this.lastNumber) return
    for (const { number, claims } of this.rounds)
      if (number <= round && !claims.has(from)) claims.set(from, slots)
  }

  turn(): void {
    const { history, slots, peers } = this.parts
    const { n, t, self } = this.terms
    if (this.next !== undefined) {
      this.rounds.push(this.next)
      this.next = undefined
      peers.tellAll({ sync: ++this.lastNumber })
    }
    if (!this.busy) return
    if (!this.ports.agreement.inDoubt(history.applied.slots)) {
      const reached = Math.max(slots.reached, history.applied.slots)
      for (const [member, round] of this.asked) peers.tell(member, { claim: { round, slots: reached } })
      this.asked.clear()
      this.receiveClaim(self, { round: this.lastNumber, slots: reached })
    }
    const { written } = history
    this.rounds = this.rounds.filter(({ claims, callers }) => {
      if ([...claims.values()].filter((claim) => claim <= written.slots).length < n - t)
        return callers.size > 0
      for (const then of callers) then(written.length)
      return false
    })
  }

  /** Asks again those whose claim has not come. */
  repeat(members: readonly number[]): void {
    const latest = this.rounds.at(-1)
    for (const member of latest === undefined ? [] : members) {
      if (!latest?.claims.has(member)) this.parts.peers.tell(member, { sync: this.lastNumber })
    }
  }
}
