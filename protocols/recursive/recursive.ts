/**
 * OciorMVBA (Algorithm 1): each half of a set agrees on a value by the same protocol, and the set
 * then agrees on one of the two.
 *
 * A set with fewer than a third faulty has a half with fewer than a third faulty, and so on down to a
 * leaf without faults. Along that chain every set gets a confirmed half, and the half that is
 * confirmed first wins its ballot unless an earlier half does. Any other set may output nothing, or
 * different values at different members: reliable agreement in the set above absorbs both.
 *
 * The paper checks the predicate once more on what reliable agreement gives. That was an honest member's
 * input, and so has passed already. Without that check a false only withholds an input, and cannot make
 * members differ.
 */
import { fromString } from 'uint8arrays/from-string'
import { ABBA } from '../abba/abba.ts'
import { ABBBA } from '../abbba/abbba.ts'
import type { Agreement, Wait } from '../core/agreement.ts'
import type { Hash } from '../core/bytes.ts'
import { WHOLE } from '../core/frame.ts'
import { contains, type Group, halves, isLeaf } from '../core/group.ts'
import { type Context, Scope } from '../core/scope.ts'
import { Turns } from '../core/turns.ts'
import { Leaf } from '../leaf/leaf.ts'
import { Half } from './half.ts'

/**
 * The place in a set that this instance favours: it leads a leaf, and its half goes first. Drawing a
 * member rather than a half keeps the chances even when the halves differ in size. The hash only
 * spreads IDs; nothing is assumed of it.
 */
export function favourite(hash: Hash, id: string, { p, n }: Group): number {
  const digest = hash(fromString('ocior/favourite'), Uint8Array.of(p), fromString(id))
  return new DataView(digest.buffer, digest.byteOffset).getUint32(0) % n
}

/** The protocol within one set S_p that this member is in. */
export function recursiveAgreement(context: Context, group: Group): Agreement {
  const place = favourite(context.member.hash, context.id, group)
  return isLeaf(group)
    ? new Leaf(new Scope(context, group, WHOLE), place)
    : new InnerSet(context, group, place)
}

class InnerSet implements Agreement {
  private readonly inner: Agreement
  /** In the order in which they are tried. */
  private readonly halves: Half[]
  private readonly turns: Turns

  constructor(
    context: Context,
    private readonly group: Group,
    favourite: number,
  ) {
    const [left, right] = halves(group)
    this.inner = recursiveAgreement(context, contains(left, context.member.self) ? left : right)
    const order = favourite < left.n ? [0, 1] : [1, 0]
    this.halves = order.map((theta) => new Half(new Scope(context, group, theta)))
    this.halves[0].scope.expect([ABBBA, ABBA])
    this.turns = new Turns(context, () => true)
  }

  get output(): Uint8Array | undefined {
    return this.turns.output
  }

  private get confirmed(): boolean {
    return this.halves[0].confirmed || this.halves[1].confirmed
  }

  propose(value: Uint8Array): void {
    this.inner.propose(value)
  }

  upgrade(): void {
    this.inner.upgrade?.()
    this.turns.rewind()
  }

  advance(): void {
    this.inner.advance()
    for (const half of this.halves) half.spread(this.inner.output)
    this.turns.advance(this.halves, this.confirmed)
  }

  wait(): Wait {
    const set = `S_${this.group.p}`
    if (this.confirmed)
      return { words: `the vote on the ${this.turns.rank === 0 ? 'first' : 'second'} half of ${set}` }
    return { words: `a confirmed half of ${set}` }
  }
}
