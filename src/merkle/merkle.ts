/**
 * The Merkle tree of RFC 6962, section 2.1: roots, paths and their checks. A subtree is named by the
 * leaves under it, from `start` up to but without `end`. Several leaf hashes lie end to end in one array.
 */
import { sha256, sha256Node } from '#sha256'
import { equalBytes, HASH_SIZE } from '../../protocols/core/bytes.ts'

export interface TreeHead {
  readonly length: number
  readonly root: Uint8Array
}

/** Gives the hash of a subtree. */
export type Subtrees = (start: number, end: number) => Uint8Array

/** No path in a tree of up to 2^53 leaves has more hashes. */
export const MAX_PATH = 2 * 53

/** How many of a tree's leaves are in its left half: the largest power of two below `size`. */
export function leftSize(size: number): number {
  let left = 1
  while (2 * left < size) left *= 2
  return left
}

export function parentOf(left: Uint8Array, right: Uint8Array): Uint8Array {
  const pair = new Uint8Array(2 * HASH_SIZE)
  pair.set(left)
  pair.set(right, HASH_SIZE)
  return rootOf(pair)
}

export function rootOf(leaves: Uint8Array): Uint8Array {
  if (leaves.length === 0) return new Uint8Array(sha256())
  const row = new Uint8Array(leaves)
  for (let count = row.length / HASH_SIZE; count > 1; count = Math.ceil(count / 2)) {
    for (let place = 0; place < count; place += 2) {
      const [from, to] = [place * HASH_SIZE, (place / 2) * HASH_SIZE]
      if (place + 1 < count) sha256Node(row, from, row, to)
      else row.copyWithin(to, from, from + HASH_SIZE)
    }
  }
  return row.slice(0, HASH_SIZE)
}

/**
 * The hashes that lead from the run of leaves `from` to `to` up to the root of a tree of `length`.
 * For a run of one leaf, this is the RFC's audit path.
 */
export function runPath(subtree: Subtrees, from: number, to: number, length: number): Uint8Array[] {
  if (!isRun(from, to, length)) throw new RangeError(`A tree of ${length} has no leaves ${from} to ${to}.`)
  const walk = (start: number, end: number): Uint8Array[] => {
    if (from <= start && end <= to) return []
    const middle = start + leftSize(end - start)
    if (to <= middle) return [...walk(start, middle), subtree(middle, end)]
    if (from >= middle) return [...walk(middle, end), subtree(start, middle)]
    return [...walk(start, middle), ...walk(middle, end)]
  }
  return walk(0, length)
}

/** Whether the tree has these `leaves`, at least one, from index `from` on. Only `head` need be trusted. */
export function runHolds(
  head: TreeHead,
  from: number,
  leaves: Uint8Array,
  path: readonly Uint8Array[],
): boolean {
  const to = from + leaves.length / HASH_SIZE
  if (!isRun(from, to, head.length)) return false
  const steps = new Steps(path)
  const walk = (start: number, end: number): Uint8Array => {
    if (from <= start && end <= to) {
      return rootOf(leaves.subarray((start - from) * HASH_SIZE, (end - from) * HASH_SIZE))
    }
    const middle = start + leftSize(end - start)
    if (to <= middle) return parentOf(walk(start, middle), steps.next())
    if (from < middle) return parentOf(walk(start, middle), walk(middle, end))
    const right = walk(middle, end)
    return parentOf(steps.next(), right)
  }
  return equalBytes(walk(0, head.length), head.root) && steps.usedUp
}

/** The RFC's consistency proof between the trees of the first `earlier` and `length` leaves. */
export function consistencyPath(subtree: Subtrees, earlier: number, length: number): Uint8Array[] {
  if (earlier === 0) return []
  if (!isRun(0, earlier, length))
    throw new RangeError(`A tree of ${length} does not extend one of ${earlier}.`)
  const walk = (start: number, end: number): Uint8Array[] => {
    if (end === earlier) return start === 0 ? [] : [subtree(start, end)]
    const middle = start + leftSize(end - start)
    if (earlier <= middle) return [...walk(start, middle), subtree(middle, end)]
    return [...walk(middle, end), subtree(start, middle)]
  }
  return walk(0, length)
}

/** Whether the tree of `later` starts with all the leaves of `earlier`. */
export function consistencyHolds(earlier: TreeHead, later: TreeHead, path: readonly Uint8Array[]): boolean {
  if (earlier.length === 0) return path.length === 0 && equalBytes(earlier.root, sha256())
  if (!isRun(0, earlier.length, later.length)) return false
  const steps = new Steps(path)
  const walk = (start: number, end: number): [before: Uint8Array, after: Uint8Array] => {
    if (end === earlier.length) {
      const shared = start === 0 ? earlier.root : steps.next()
      return [shared, shared]
    }
    const middle = start + leftSize(end - start)
    const inLeft = earlier.length <= middle
    const [before, after] = inLeft ? walk(start, middle) : walk(middle, end)
    const sibling = steps.next()
    return inLeft ? [before, parentOf(after, sibling)] : [parentOf(sibling, before), parentOf(sibling, after)]
  }
  const [before, after] = walk(0, later.length)
  return steps.usedUp && equalBytes(before, earlier.root) && equalBytes(after, later.root)
}

function isRun(from: number, to: number, length: number): boolean {
  return [from, to, length].every(Number.isSafeInteger) && from >= 0 && from < to && to <= length
}

/** Reads a path that may be too short or ill-formed, so that a check need ask only once, at its end. */
class Steps {
  private taken = 0

  constructor(private readonly path: readonly Uint8Array[]) {}

  get usedUp(): boolean {
    return this.taken === this.path.length && this.path.every(({ length }) => length === HASH_SIZE)
  }

  next(): Uint8Array {
    const hash = this.path[this.taken++]
    return hash?.length === HASH_SIZE ? hash : new Uint8Array(HASH_SIZE)
  }
}
