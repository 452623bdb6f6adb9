/**
 * The threshold coin of Cachin, Kursawe and Shoup (2000); docs/spec/coin.md gives it byte by byte.
 *
 * Member i holds x_i = f(i + 1), and everyone knows its verification key Y_i = x_i·G. A name hashes to
 * a point B, and the share is S = x_i·B with Chaum and Pedersen's proof that S and Y_i have one logarithm:
 *
 *     prove    c = H(i, Y_i, B, S, r·G, r·B)        z = r + c·x_i
 *     verify   c = H(i, Y_i, B, S, z·G − c·Y_i, z·B − c·S)
 *
 * Any t + 1 good shares interpolate to f(0)·B, whose hash is the coin. Finding that point from t shares
 * is the computational Diffie-Hellman problem.
 */
import { equalBytes, HASH_SIZE } from '../core/bytes.ts'
import type { Group } from '../core/group.ts'
import { generatorTable, sumOfMultiples, type Table, TEETH, type Teeth, tabulate } from './curve.ts'
import { COIN_SHARE_SIZE, type CoinKey } from './key.ts'
import { interpolate } from './polynomial.ts'
import {
  ELEMENT_SIZE,
  hashToPoint,
  hashToScalar,
  isScalar,
  multiply,
  multiplyAdd,
  multiplyGenerator,
  type Point,
  type Scalar,
  taggedHash,
} from './ristretto.ts'

const BASE_TAG = 'ocior/coin/1/base'
const NONCE_TAG = 'ocior/coin/1/nonce'
const CHALLENGE_TAG = 'ocior/coin/1/challenge'
const VALUE_TAG = 'ocior/coin/1/value'

/** How many names a key keeps the base point of. Forgetting one costs only time. */
const REMEMBERED_NAMES = 256

/** Whether `secret` is the one behind a verification key. */
export function secretFits(secret: Uint8Array, verificationKey: Point): boolean {
  return isScalar(secret) && equalBytes(multiplyGenerator(secret), verificationKey)
}

function tableOf(point: Point, teeth: Teeth): Table {
  const table = tabulate(point, teeth)
  if (table === undefined) throw new RangeError('A key or share that was not checked first is no point')
  return table
}

export class ThresholdKey implements CoinKey {
  readonly #threshold: number
  readonly #place: number
  readonly #secret: Scalar
  readonly #verificationKeys: readonly Point[]
  /** By place, each made when the first share from there is checked. */
  readonly #keyTables: Table[] = []
  readonly #bases = new Map<string, Point>()

  /** Stored keys must first pass `isPoint`, and a stored secret `secretFits`. */
  constructor(group: Group, place: number, secret: Scalar, verificationKeys: readonly Point[]) {
    this.#threshold = group.t + 1
    this.#place = place
    this.#secret = secret
    this.#verificationKeys = verificationKeys
  }

  share(name: Uint8Array): Uint8Array {
    const base = this.#base(name)
    const point = multiply(this.#secret, base)
    // One nonce under two challenges reveals the secret. These three fix all that the challenge covers.
    const nonce = hashToScalar(NONCE_TAG, Uint8Array.of(this.#place), this.#secret, base)
    const challenge = this.#challenge(
      this.#place,
      base,
      point,
      multiplyGenerator(nonce),
      multiply(nonce, base),
    )
    const share = new Uint8Array(COIN_SHARE_SIZE)
    share.set(point)
    share.set(challenge, ELEMENT_SIZE)
    share.set(multiplyAdd(challenge, this.#secret, nonce), 2 * ELEMENT_SIZE)
    return share
  }

  verify(name: Uint8Array, place: number, share: Uint8Array): boolean {
    const key = this.#verificationKeys[place]
    if (key === undefined || share.length !== COIN_SHARE_SIZE) return false
    const point = share.subarray(0, ELEMENT_SIZE)
    const challenge = share.subarray(ELEMENT_SIZE, 2 * ELEMENT_SIZE)
    const response = share.subarray(2 * ELEMENT_SIZE)
    if (!isScalar(challenge) || !isScalar(response)) return false
    const pointTable = tabulate(point, TEETH.once)
    if (pointTable === undefined) return false
    const base = this.#base(name)
    this.#keyTables[place] ??= tableOf(key, TEETH.often)
    const commitment = (from: Table, multiple: Table): Point =>
      sumOfMultiples([
        { scalar: response, table: from },
        { scalar: challenge, table: multiple, negative: true },
      ])
    const onGenerator = commitment(generatorTable(), this.#keyTables[place])
    const onBase = commitment(tableOf(base, TEETH.once), pointTable)
    return equalBytes(challenge, this.#challenge(place, base, point, onGenerator, onBase))
  }

  combine(name: Uint8Array, shares: ReadonlyMap<number, Uint8Array>): Uint8Array {
    if (shares.size < this.#threshold) {
      throw new RangeError(`A coin takes ${this.#threshold} verified shares, not ${shares.size}`)
    }
    const enough = [...shares].slice(0, this.#threshold)
    const points = new Map(
      enough.map(([place, share]) => [place, tableOf(share.subarray(0, ELEMENT_SIZE), TEETH.once)]),
    )
    return taggedHash(VALUE_TAG, this.#base(name), interpolate(points)).slice(0, HASH_SIZE)
  }

  #challenge(place: number, base: Point, point: Point, onGenerator: Point, onBase: Point): Scalar {
    const key = this.#verificationKeys[place]
    return hashToScalar(CHALLENGE_TAG, Uint8Array.of(place), key, base, point, onGenerator, onBase)
  }

  /** One coin needs its base point about t + 2 times. */
  #base(name: Uint8Array): Point {
    const text = name.join()
    let base = this.#bases.get(text)
    if (base === undefined) {
      base = hashToPoint(BASE_TAG, name)
      if (this.#bases.size === REMEMBERED_NAMES) {
        const [oldest] = this.#bases.keys()
        this.#bases.delete(oldest)
      }
      this.#bases.set(text, base)
    }
    return base
  }
}
