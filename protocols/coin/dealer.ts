/** A trusted dealer for the coin of one set. Whoever keeps what it deals can foresee every coin. */
import type { Group } from '../core/group.ts'
import type { CoinKey } from './key.ts'
import { evaluate, randomPolynomial } from './polynomial.ts'
import { multiplyGenerator, type Point, type RandomBytes, type Scalar } from './ristretto.ts'
import { ThresholdKey } from './threshold-key.ts'

/** Both lists go by place. */
export interface Dealing {
  readonly secrets: readonly Scalar[]
  readonly verificationKeys: readonly Point[]
}

export function dealSecrets(group: Group, randomBytes: RandomBytes): Dealing {
  const polynomial = randomPolynomial(group.t, randomBytes)
  const secrets = Array.from({ length: group.n }, (_, place) => evaluate(polynomial, place))
  return { secrets, verificationKeys: secrets.map(multiplyGenerator) }
}

/** A key for each place, for a caller that plays the whole set. */
export function dealCoinKeys(group: Group, randomBytes: RandomBytes): CoinKey[] {
  const { secrets, verificationKeys } = dealSecrets(group, randomBytes)
  return secrets.map((secret, place) => new ThresholdKey(group, place, secret, verificationKeys))
}
