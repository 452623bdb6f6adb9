/**
 * OciorMVBAh (Algorithm 8), for t < n/3.
 *
 * For each leader in turn the members vote on whether its value can be retrieved, and echo their
 * shares beside the vote. A 1 goes back to an honest member that is ready, so t + 1 honest members
 * have locked and will echo. A leader whose dispersal was complete before the election gets a 1.
 */
import { ABBA } from '../abba/abba.ts'
import { ABBBA } from '../abbba/abbba.ts'
import { Ballot } from '../abbba/ballot.ts'
import type { Value } from '../coding/reed-solomon.ts'
import type { Agreement } from '../core/agreement.ts'
import { WHOLE } from '../core/frame.ts'
import type { Group } from '../core/group.ts'
import { type Context, Scope } from '../core/scope.ts'
import { ElectedAgreement, type Trial } from '../election/elected.ts'
import { Commitments } from './commitment.ts'
import { HashDispersal } from './dispersal.ts'
import { HASH_RETRIEVAL, HashRetrieval } from './retrieval.ts'

export function hashAgreement(context: Context, committee: Group): Agreement {
  const whole = new Scope(context, committee, WHOLE)
  const commitments = new Commitments(whole)
  const dispersal = new HashDispersal(whole, commitments, committee.n - committee.t)
  return new ElectedAgreement(whole, dispersal, {
    protocols: [HASH_RETRIEVAL, ABBBA, ABBA],
    create: (scope, leader) =>
      new HashTrial(scope, new Ballot(scope), new HashRetrieval(scope, commitments), dispersal, leader),
  })
}

class HashTrial implements Trial {
  value: Value | undefined
  output: Value | undefined

  constructor(
    private readonly scope: Scope,
    private readonly ballot: Ballot,
    private readonly retrieval: HashRetrieval,
    private readonly dispersal: HashDispersal,
    private readonly leader: () => number,
  ) {}

  get impatient(): boolean {
    return this.ballot.output === true && this.retrieval.lacking
  }

  nudge(): void {
    this.retrieval.askForMore()
  }

  advance(entered: boolean): void {
    const { ballot, retrieval, dispersal } = this
    if (!entered) {
      ballot.advance(false, false, false)
      return
    }
    const leader = this.leader()
    const share = dispersal.locked(leader)
    if (share !== undefined) retrieval.echo(share, dispersal.lockers(leader))
    ballot.advance(true, dispersal.ready(leader), dispersal.finish(leader))
    // The value is judged beside the ballot, so it is decoded before the ballot's end.
    if (ballot.output ?? !this.scope.context.replaysFormat1) this.value = retrieval.retrieve()
    if (ballot.output !== undefined) this.output = ballot.output ? this.value : null
  }
}
