/**
 * The RFC 6962 tree over the log's leaves. A page is hashed once, when it is full. Only the whole
 * subtrees of a page or more are stored, which is two hashes a page; smaller ones are hashed when asked for.
 */
import { HASH_SIZE } from '../../protocols/core/bytes.ts'
import { consistencyPath, leftSize, parentOf, rootOf, runPath } from '../merkle/merkle.ts'
import { damaged } from '../store/ledger.ts'
import { type Leaves, PAGE_LEAVES } from './leaves.ts'
import type { Disk } from './ports.ts'

/** Of the subtree over `pages` pages, a power of two, from page `first` on. */
const nodeKey = (first: number, pages: number): string => `log/tree/${pages}/${first}`

/** Lengths may go up to that of the leaves, written or not. Only written ones may be shown to anyone. */
export class Tree {
  /** How many pages the stored nodes cover. */
  private pages = 0
  /** The nodes that the disk may not show yet. */
  private readonly fresh = new Map<string, Uint8Array>()

  constructor(
    private readonly disk: Disk,
    private readonly leaves: Leaves,
  ) {}

  /**
   * Loads the leaves. A store from before the tree gets it from the same reads. That asks for no write,
   * since the start may yet refuse the store.
   */
  load(length: number): void {
    const pages = Math.floor(length / PAGE_LEAVES)
    if (pages > 0 && this.disk.get(nodeKey(pages - 1, 1)) !== undefined) this.pages = pages
    this.leaves.load(length, (page) => {
      if (this.pages < pages) this.add(page)
    })
  }

  /** Puts the nodes of the pages that have filled. Call it in the same turn as the leaves' `save`. */
  save(): void {
    while ((this.pages + 1) * PAGE_LEAVES <= this.leaves.known) {
      this.add(this.leaves.run(this.pages * PAGE_LEAVES, (this.pages + 1) * PAGE_LEAVES))
    }
    if (this.fresh.size === 0) return
    const keys = [...this.fresh.keys()]
    this.disk.afterWrite(() => {
      for (const key of keys) this.fresh.delete(key)
    })
  }

  root(length: number): Uint8Array {
    return this.subtree(0, length)
  }

  /** For `runHolds`. With `to` = `from` + 1, the inclusion proof of one entry. */
  runPath(from: number, to: number, length: number): Uint8Array[] {
    return runPath(this.subtree, from, to, length)
  }

  /** For `consistencyHolds`. */
  consistencyPath(earlier: number, length: number): Uint8Array[] {
    return consistencyPath(this.subtree, earlier, length)
  }

  private readonly subtree = (start: number, end: number): Uint8Array => {
    const size = end - start
    if (size < PAGE_LEAVES) return rootOf(this.leaves.run(start, end))
    const left = leftSize(size)
    if (size === 2 * left) return this.node(start / PAGE_LEAVES, size / PAGE_LEAVES)
    return parentOf(this.subtree(start, start + left), this.subtree(start + left, end))
  }

  private add(page: Uint8Array): void {
    const end = ++this.pages
    let hash = rootOf(page)
    for (let pages = 1; ; pages *= 2) {
      const key = nodeKey(end - pages, pages)
      this.fresh.set(key, hash)
      this.disk.put(key, hash)
      if (end % (2 * pages) !== 0) return
      hash = parentOf(this.node(end - 2 * pages, pages), hash)
    }
  }

  private node(first: number, pages: number): Uint8Array {
    const key = nodeKey(first, pages)
    const hash = this.fresh.get(key) ?? this.disk.get(key)
    if (hash?.length !== HASH_SIZE) throw damaged(`the entry "${key}" is missing or has the wrong length`)
    return hash
  }
}
