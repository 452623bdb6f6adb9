/** The three things that a transfer fetches, and what each is checked against. */
import { equalBytes, HASH_SIZE } from '../../protocols/core/bytes.ts'
import { leavesOf } from '../log/batch.ts'
import { NO_BYTES } from '../log/fields.ts'
import type { Lasting } from '../log/lasting.ts'
import type { SnapshotName } from '../log/point.ts'
import { countPieces } from '../log/snapshots.ts'
import { runHolds, type TreeHead } from '../merkle/merkle.ts'
import type { Cargo } from './haul.ts'
import { MOST_ITEMS } from './wire.ts'

/** Against the trusted root. */
export function leavesCargo({ history, basis }: Lasting, head: TreeHead): Cargo {
  const most = Math.min(MOST_ITEMS.leaves, Math.ceil(basis.bounds.batchBytes / HASH_SIZE))
  return {
    next: () => history.leaves.known,
    end: () => head.length,
    span: { first: most, most },
    question: (from, to) => ({ kind: 'leaves', from, to, length: head.length }),
    check: (from, [run, ...path]) => {
      if (!runHolds(head, from, run, path)) return undefined
      const leafAt = (place: number): Uint8Array => run.subarray(place * HASH_SIZE, (place + 1) * HASH_SIZE)
      return Array.from({ length: run.length / HASH_SIZE }, (_, place) => leafAt(place))
    },
    store: (leaves) => history.copyLeaves(leaves),
    isFull: () => history.leaves.isBehind,
  }
}

/** Against the leaves, which are all known up to `length`. */
export function entriesCargo({ history, basis }: Lasting, length: number): Cargo {
  let skipped = 0
  const next = (): number => Math.max(history.applied.length, history.copies.end, skipped)
  return {
    next,
    end: () => length,
    span: { first: 2, most: MOST_ITEMS.entries },
    question: (from, to) => ({ kind: 'entries', from, to }),
    check: (from, values) => {
      const to = from + values.length
      const holds = to <= length && equalBytes(leavesOf(basis, values), history.leaves.run(from, to))
      return holds ? values : undefined
    },
    store: (values) => history.copies.add(next(), values),
    skip: (to) => {
      skipped = to
    },
  }
}

/** The manifest against the snapshot's hash, and the other pieces against the manifest. What is stored is written. */
export function piecesCargo({ snapshots }: Lasting, snapshot: SnapshotName): Cargo {
  let manifest = snapshots.piecesOf(snapshot) > 0 ? snapshots.piece(snapshot, 0) : undefined
  let next = snapshots.piecesOf(snapshot)
  const end = (): number => (manifest === undefined ? 1 : countPieces(manifest))
  return {
    // The app may be storing the same snapshot, or a newer one may have ousted this.
    next: () => (next === snapshots.piecesOf(snapshot) ? next : Number.POSITIVE_INFINITY),
    end,
    span: { first: 1, most: MOST_ITEMS.pieces },
    question: (from, to) => ({ kind: 'pieces', from, to, snapshot }),
    check: (from, pieces) => {
      const fits = (piece: Uint8Array, place: number): boolean =>
        snapshots.fits(snapshot, from + place, piece, manifest ?? NO_BYTES)
      return pieces.every(fits) ? pieces : undefined
    },
    store: (pieces) => {
      manifest ??= new Uint8Array(pieces[0])
      snapshots.add(snapshot, pieces, end())
      next += pieces.length
    },
    skip: () => {
      next = Number.POSITIVE_INFINITY
    },
  }
}
