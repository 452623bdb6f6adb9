/**
 * OciorMVBArr (Algorithm 5), for t < n/5.
 *
 * For each leader in turn the members decode what they can of its value, and agree on the result.
 * An honest leader whose dispersal was complete before the election is decoded alike by all, so its
 * value comes out. A member judges and outputs what the agreement gives, never its own decoding.
 */
import { ABBA } from '../abba/abba.ts'
import type { Value } from '../coding/reed-solomon.ts'
import type { Agreement } from '../core/agreement.ts'
import { WHOLE } from '../core/frame.ts'
import type { Group } from '../core/group.ts'
import { type Context, Scope } from '../core/scope.ts'
import { ElectedAgreement, type Trial } from '../election/elected.ts'
import { UA } from '../ua/ua.ts'
import { RelaxedDispersal } from './dispersal.ts'
import { MultiValuedAgreement } from './multi-valued.ts'
import { RELAXED_RETRIEVAL, RelaxedRetrieval } from './retrieval.ts'

export function relaxedAgreement(context: Context, committee: Group): Agreement {
  const whole = new Scope(context, committee, WHOLE)
  const dispersal = new RelaxedDispersal(whole)
  return new ElectedAgreement(whole, dispersal, {
    protocols: [RELAXED_RETRIEVAL, UA, ABBA],
    create: (scope, leader) => new RelaxedTrial(scope, () => dispersal.shares.get(leader())),
  })
}

class RelaxedTrial implements Trial {
  private readonly retrieval: RelaxedRetrieval
  private readonly agreement: MultiValuedAgreement

  constructor(
    scope: Scope,
    private readonly heldShare: () => Uint8Array | undefined,
  ) {
    this.retrieval = new RelaxedRetrieval(scope)
    this.agreement = new MultiValuedAgreement(scope)
  }

  get value(): Value | undefined {
    return this.agreement.value
  }

  get output(): Value | undefined {
    return this.agreement.output
  }

  advance(entered: boolean): void {
    if (entered) this.retrieval.advance(this.heldShare())
    if (this.retrieval.output !== undefined) this.agreement.input(this.retrieval.output)
    this.agreement.advance(entered)
  }
}
