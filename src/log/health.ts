/** What an operator should know of the log. */
import { NotRunningError } from '../errors.ts'
import type { Problem } from '../problem.ts'
import { FETCH_WINDOW } from './limits.ts'
import type { Replica } from './replica.ts'

/** How long a member may take to get entries that it knows the others have, before that is a problem. */
const BEHIND_MS = 5000

interface HealthInit {
  readonly replica: Replica
  readonly enabled: boolean
  readonly t: number
  readonly peerIds: readonly { toString(): string }[]
}

export class Health {
  /** The peers that have the log on while this member has it off, or the reverse. */
  private readonly differing = new Set<number>()
  /** A length that the others were known to have, and since when, by `performance.now()`. */
  private goal = { length: 0, since: 0 }

  constructor(private readonly init: HealthInit) {}

  get behind(): number {
    const { peers, history } = this.init.replica
    return Math.max(0, peers.known.length - history.written.length)
  }

  /** Why no entry can be logged, if that is so. Of t + 1 peers that say they run without the log, one is honest. */
  get off(): NotRunningError | undefined {
    return this.differing.size > this.init.t ? new NotRunningError(this.mismatch) : undefined
  }

  heard(member: number, enabled: boolean): void {
    if (enabled === this.init.enabled) this.differing.delete(member)
    else this.differing.add(member)
  }

  turn(): void {
    const { peers, history } = this.init.replica
    if (history.written.length >= this.goal.length)
      this.goal = { length: peers.known.length, since: performance.now() }
  }

  /** `refusedIn` is the last slot in which the predicate refused a proposal of format 1. */
  problems(refusedIn: number | undefined): Problem[] {
    const { peers, history } = this.init.replica
    const problems: Problem[] = []
    if (this.differing.size > 0) {
      problems.push({ kind: 'log', message: this.mismatch, blocking: this.differing.size > this.init.t })
    }
    const far = peers.known.slots > history.written.slots + FETCH_WINDOW
    if (this.behind > 0 && (far || performance.now() - this.goal.since > BEHIND_MS)) {
      const message =
        "This member's log is behind the committee's, and it is fetching the rest. Status shows by how much."
      problems.push({ kind: 'behind', message, blocking: false })
    }
    const { fetcher, rescue, witness } = this.init.replica
    const { lost } = fetcher
    if (lost !== undefined && !rescue.transferring) {
      const [author, ...signers] = [lost.next.lane, ...lost.signers].map(
        (member) => this.init.peerIds[member],
      )
      const message = `The log cannot go on: no member in reach has a batch of ${author} that slot ${lost.slot} has decided. It was signed by ${signers.join(', ')}. Bring them back with the stores that they had.`
      problems.push({ kind: 'behind', message, blocking: true })
    }
    if (witness.differing.size > this.init.t) {
      const message =
        "The snapshots of this member's app differ from other members' after the same entries, so it cannot prune. Every member must run the same app, and its state and snapshots must depend on the entries alone."
      problems.push({ kind: 'split', message, blocking: false })
    }
    if (refusedIn === history.applied.slots) {
      const message = `The predicate refuses entries that an earlier release proposed in the log's slot ${refusedIn}. If the log does not go on, run with the predicate from before the upgrade until it does.`
      problems.push({ kind: 'predicate', message, blocking: false })
    }
    return problems
  }

  private get mismatch(): string {
    const { enabled, peerIds } = this.init
    const names = [...this.differing].sort((a, b) => a - b).map((member) => peerIds[member])
    const [here, there] = enabled ? ['on', 'off'] : ['off', 'on']
    return `The log is switched ${here} at this member, but ${there} at ${names.join(', ')}. Give every member the same setting.`
  }
}
