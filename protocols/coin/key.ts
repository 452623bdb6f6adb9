/** One member's hold on the coin of one set. Any t + 1 good shares of a name give the same coin. */
export interface CoinKey {
  /** This member's share of the coin `name`. The same name always gives the same bytes. */
  share(name: Uint8Array): Uint8Array
  /** Whether `share` is the one that the member at `place` has for `name`. Never throws. */
  verify(name: Uint8Array, place: number, share: Uint8Array): boolean
  /** The coin, 32 uniform bytes, from t + 1 verified shares by place. */
  combine(name: Uint8Array, shares: ReadonlyMap<number, Uint8Array>): Uint8Array
}

/** A share is a point and a proof of two scalars. */
export const COIN_SHARE_SIZE = 96
