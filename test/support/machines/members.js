/** Members with real coin keys, and the values and seeded randomness that tests of state machines share. */
import { dealCoinKeys } from '../../../protocols/coin/dealer.ts'
import { loadRistretto } from '../../../protocols/coin/ristretto.ts'
import { coinGroups, contains } from '../../../protocols/core/group.ts'
import { sha256 } from '../../../src/platform/sha256.node.ts'

await loadRistretto()

/** Odd, so that no code's symbols divide it evenly. */
export const MAX_VALUE_SIZE = 1001

export const bytes = (text) => new TextEncoder().encode(text)
/** `from`, and on up to but not including `to`. */
export const between = (from, to) => Array.from({ length: to - from }, (_, index) => from + index)

/** A value as text. ⊥ and "nothing yet" stay as they are. */
export const text = (value) => (value instanceof Uint8Array ? new TextDecoder().decode(value) : value)

export const predicate = (value) => !text(value).startsWith('invalid')

export class Random {
  constructor(seed) {
    this.state = sha256(bytes(String(seed))).readUInt32BE() | 1
  }

  /** A whole number from 0 to `limit` − 1, by xorshift32. */
  below(limit) {
    this.state ^= this.state << 13
    this.state ^= this.state >>> 17
    this.state ^= this.state << 5
    return Math.floor(((this.state >>> 0) / 2 ** 32) * limit)
  }

  bit() {
    return this.below(2) === 1
  }

  pick(list) {
    return list[this.below(list.length)]
  }

  /** `count` different members of `n`. */
  members(count, n) {
    const rest = between(0, n)
    return between(0, count).flatMap(() => rest.splice(this.below(rest.length), 1))
  }

  bytes(length) {
    return Uint8Array.from({ length }, () => this.below(256))
  }
}

const committees = new Map()

/** The same keys every time, so that a seed repeats its coins. */
export function membersOf(protocol, n) {
  const name = `${protocol} ${n}`
  if (!committees.has(name)) committees.set(name, deal(protocol, n, new Random(name)))
  return committees.get(name)
}

function deal(protocol, n, random) {
  const fingerprint = random.bytes(32)
  const sets = coinGroups(protocol, n).map((group) => ({
    group,
    keys: dealCoinKeys(group, (length) => random.bytes(length)),
  }))
  return between(0, n).map((self) => {
    const own = sets.filter(({ group }) => contains(group, self))
    const coinKeys = new Map(own.map(({ group, keys }) => [group.p, keys[self - group.first]]))
    return { protocol, n, self, fingerprint, maxValueSize: MAX_VALUE_SIZE, coinKeys, hash: sha256 }
  })
}

/** The first of the IDs "id-0", "id-1", … that suits a script. */
export function idWhere(suits) {
  for (let count = 0; ; count++) if (suits(`id-${count}`)) return `id-${count}`
}
