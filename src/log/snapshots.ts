/**
 * The app's snapshots, each stored in pieces. The first piece is its manifest: the index, and the hash of
 * each further piece. A snapshot's hash is that of its manifest, so every piece can be checked on its own.
 *
 * A member remembers the names of many more snapshots than it holds, so that it can vouch for them.
 */
import { concat } from 'uint8arrays/concat'
import { equalBytes, HASH_SIZE } from '../../protocols/core/bytes.ts'
import { damaged } from '../store/ledger.ts'
import { Cursor, type Field, NUMBER_SIZE, pack, toHex } from './fields.ts'
import { isSameName, nameFields, readName, type SnapshotName } from './point.ts'
import type { Basis, Disk } from './ports.ts'

const LIST_KEY = 'log/snapshots'
const pieceKey = ({ hash }: SnapshotName, piece: number): string => `log/snapshot/${toHex(hash)}/${piece}`

/** Neither the prefix of a leaf, nor of an inner node, nor of a batch. */
const MANIFEST_PREFIX = Uint8Array.of(3)

export const NAMES_KEPT = 64
/** The newest whole ones are held, and the latest that were begun: one of the app's, and one from the peers. */
const WHOLE_HELD = 2
const BEGUN_HELD = 2
const PIECES_PER_WRITE = 16

/** The app that runs on the log. */
export interface App {
  /** How many entries it has applied. */
  applied(): number
  /** It is to take a snapshot when it has applied exactly `index` entries, which is not less than now. */
  demand(index: number): void
}

export interface Snapshot {
  readonly index: number
  readonly bytes: Uint8Array
}

interface Listed extends SnapshotName {
  /** How many pieces are stored, from the first on. */
  pieces: number
  /** Whether it has been whole here. It then has all of its pieces or none. */
  complete: boolean
  /** Whether the disk shows that. */
  written: boolean
}

export class Snapshots {
  app: App | undefined
  /** Whether an app has ever run on this store. */
  hasApp = false
  /** By who needs it: a snapshot whose pieces are to stay. */
  readonly pins = new Map<string, SnapshotName | undefined>()

  /** In the order in which they were begun. */
  private list: Listed[] = []

  constructor(
    private readonly basis: Basis,
    private readonly disk: Disk,
  ) {}

  /** Those that have been whole on this member's disk, the newest first. */
  get names(): SnapshotName[] {
    return this.whole
  }

  get newest(): SnapshotName | undefined {
    return this.whole.find(({ pieces }) => pieces > 0)
  }

  load(): void {
    const bytes = this.disk.get(LIST_KEY)
    if (bytes === undefined) return
    const cursor = new Cursor(bytes)
    this.hasApp = cursor.number(1) === 1
    while (cursor.more) {
      const [name, pieces, complete] = [readName(cursor), cursor.number(4), cursor.number(1) === 1]
      this.list.push({ ...name, pieces, complete, written: complete })
    }
    if (cursor.overrun) throw damaged(`the entry "${LIST_KEY}" has the wrong length`)
  }

  attach(app: App): void {
    this.app = app
    this.hasApp = true
    this.saveList()
    this.disk.afterWrite(() => {})
  }

  /** Whether a snapshot of this index is on its way to the disk. */
  isComing(index: number): boolean {
    return this.list.some((listed) => listed.index === index && !listed.written)
  }

  holds(name: SnapshotName): boolean {
    const listed = this.find(name)
    return listed?.complete === true && listed.pieces > 0
  }

  /** How many of its pieces are stored, written or not. */
  piecesOf(name: SnapshotName): number {
    return this.find(name)?.pieces ?? 0
  }

  /** A written piece. */
  piece(name: SnapshotName, piece: number): Uint8Array {
    const bytes = this.disk.get(pieceKey(name, piece))
    if (bytes === undefined) throw damaged(`the entry "${pieceKey(name, piece)}" is missing`)
    return bytes
  }

  /** The newest. */
  read(): Snapshot | undefined {
    const name = this.newest
    if (name === undefined) return undefined
    const pieces = Array.from({ length: this.piecesOf(name) - 1 }, (_, place) => this.piece(name, place + 1))
    return { index: name.index, bytes: concat(pieces) }
  }

  /** Stores the app's own, a few pieces with each write. Calls back when it is written or has been overtaken. */
  save({ index, bytes }: Snapshot, then: () => void): void {
    const { hash, bounds } = this.basis
    const chunks = Array.from({ length: Math.ceil(bytes.length / bounds.pieceBytes) }, (_, place) =>
      bytes.subarray(place * bounds.pieceBytes, (place + 1) * bounds.pieceBytes),
    )
    const manifest = pack([[index, NUMBER_SIZE], ...chunks.map((chunk) => new Uint8Array(hash(chunk)))])
    const name = { index, hash: new Uint8Array(hash(MANIFEST_PREFIX, manifest)) }
    const pieces = [manifest, ...chunks]
    const step = (): void => {
      const from = this.piecesOf(name)
      if (!this.holds(name)) this.add(name, pieces.slice(from, from + PIECES_PER_WRITE), pieces.length)
      this.disk.afterWrite(this.holds(name) ? then : () => (this.piecesOf(name) > 0 ? step() : then()))
    }
    step()
  }

  /** Whether `bytes` are that piece of the snapshot. Any but the first takes the manifest, checked before. */
  fits(name: SnapshotName, piece: number, bytes: Uint8Array, manifest: Uint8Array): boolean {
    const { hash } = this.basis
    if (piece === 0) return equalBytes(hash(MANIFEST_PREFIX, bytes), name.hash)
    const end = NUMBER_SIZE + piece * HASH_SIZE
    return equalBytes(hash(bytes), manifest.subarray(end - HASH_SIZE, end))
  }

  /** Stores the next pieces of a snapshot that has `total`. */
  add(name: SnapshotName, pieces: readonly Uint8Array[], total: number): void {
    let listed = this.find(name)
    if (!listed?.pieces) {
      this.list = this.list.filter((other) => other !== listed)
      listed = { index: name.index, hash: name.hash, pieces: 0, complete: false, written: false }
      this.list.push(listed)
    }
    for (const piece of pieces) this.disk.put(pieceKey(name, listed.pieces++), piece)
    listed.complete = listed.pieces === total
    this.saveList()
    if (!listed.complete) {
      this.trim()
      return
    }
    this.disk.afterWrite(() => {
      listed.written = true
      this.trim()
    })
  }

  /** Deletes the pieces that nobody needs any more. */
  trim(): void {
    const { whole } = this
    const held = whole.filter(({ pieces }) => pieces > 0).slice(0, WHOLE_HELD)
    const begun = this.list.filter(({ complete }) => !complete).slice(-BEGUN_HELD)
    const pinned = [...this.pins.values()]
    const isNeeded = (listed: Listed): boolean =>
      held.includes(listed) ||
      (listed.complete && !listed.written) ||
      (begun.includes(listed) && listed.index >= (held[0]?.index ?? 0)) ||
      pinned.some((name) => isSameName(listed, name))
    const spare = this.list.filter((listed) => listed.pieces > 0 && !isNeeded(listed))
    if (spare.length === 0) return
    for (const listed of spare) while (listed.pieces > 0) this.disk.delete(pieceKey(listed, --listed.pieces))
    const remembered = whole.slice(0, NAMES_KEPT)
    this.list = this.list.filter((listed) => listed.pieces > 0 || remembered.includes(listed))
    this.saveList()
    this.disk.afterWrite(() => {})
  }

  private get whole(): Listed[] {
    return this.list
      .filter(({ written }) => written)
      .reverse()
      .sort((a, b) => b.index - a.index)
  }

  private find(name: SnapshotName): Listed | undefined {
    return this.list.find((listed) => isSameName(listed, name))
  }

  private saveList(): void {
    const rows = this.list.flatMap((listed): Field[] => [
      ...nameFields(listed),
      [listed.pieces, 4],
      [Number(listed.complete), 1],
    ])
    this.disk.put(LIST_KEY, pack([[Number(this.hasApp), 1], ...rows]))
  }
}

/** How many pieces the snapshot of this manifest has, the manifest among them. */
export function countPieces(manifest: Uint8Array): number {
  return 1 + (manifest.length - NUMBER_SIZE) / HASH_SIZE
}
