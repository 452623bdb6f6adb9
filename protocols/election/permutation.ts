import { fromString } from 'uint8arrays/from-string'
import type { Hash } from '../core/bytes.ts'

/**
 * Expands a coin into an order of n members, by a Fisher-Yates shuffle over the bytes of
 * hash(label, coin, 0), hash(label, coin, 1), … A byte that would favour some members is skipped.
 */
export function permutation(hash: Hash, coin: Uint8Array, n: number): number[] {
  const bytes = expand(hash, coin)
  const order = Array.from({ length: n }, (_, place) => place)
  for (let rank = 0; rank < n - 1; rank++) {
    const choices = n - rank
    let byte: number
    do byte = bytes.next().value
    while (byte >= 256 - (256 % choices))
    const chosen = rank + (byte % choices)
    ;[order[rank], order[chosen]] = [order[chosen], order[rank]]
  }
  return order
}

function* expand(hash: Hash, coin: Uint8Array): Generator<number, never> {
  const label = fromString('ocior/permutation')
  for (let block = 0; ; block++) yield* hash(label, coin, Uint8Array.of(block >> 8, block))
}
