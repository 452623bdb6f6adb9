/** The commitment of `hash`: the Merkle root over the n symbols of Enc(t + 1, w). */
import { hashLeaf, MerkleTree, provesLeaf } from '../coding/merkle.ts'
import { Code } from '../coding/reed-solomon.ts'
import { equalBytes, HASH_SIZE, type Hash } from '../core/bytes.ts'
import type { Scope } from '../core/scope.ts'
import type { FaultKind, Plain } from '../core/sub-protocol.ts'
import type { Share as ShareMessage } from './messages.pb.ts'

export type Share = Plain<ShareMessage>

/** A tree over 255 members has 8 levels. */
const MAX_PROOF_SIZE = 8 * HASH_SIZE

export class Commitments {
  private readonly code: Code
  private readonly hash: Hash
  /** Hashing is the main cost of `hash`, so no symbol is hashed twice. */
  private readonly leaves = new WeakMap<Uint8Array, Uint8Array>()

  constructor(private readonly scope: Scope) {
    this.code = Code.of(scope.n, scope.t + 1)
    this.hash = scope.context.member.hash
  }

  /** The share of each member. */
  commit(value: Uint8Array): Share[] {
    const symbols = this.code.encode(value)
    const tree = this.tree(symbols)
    return symbols.map((symbol, place) => ({ root: tree.root, symbol, proof: tree.proof(place) }))
  }

  /** What is wrong with a share at first sight, before any hashing. */
  flaw({ root, symbol, proof }: Share): FaultKind | undefined {
    if (root.length !== HASH_SIZE || proof.length > MAX_PROOF_SIZE) return 'malformed'
    if (!this.scope.fits(this.code, symbol)) return 'oversized'
  }

  verify({ root, symbol, proof }: Share, place: number): boolean {
    return provesLeaf(this.hash, root, this.scope.n, place, this.leaf(symbol), proof)
  }

  /**
   * The value under `root`, from t + 1 verified symbols, or ⊥ if the proposer committed to anything
   * but a value's codeword. Rebuilding the whole tree makes that verdict the same for every t + 1 of them.
   */
  open(root: Uint8Array, symbols: ReadonlyMap<number, Uint8Array>): Uint8Array | null {
    return this.code.decodeIf(symbols, (again) => equalBytes(this.tree(again).root, root)) ?? null
  }

  private tree(symbols: readonly Uint8Array[]): MerkleTree {
    const leaves = symbols.map((symbol) => this.leaf(symbol))
    return new MerkleTree(this.hash, leaves)
  }

  private leaf(symbol: Uint8Array): Uint8Array {
    const leaf = this.leaves.get(symbol) ?? hashLeaf(this.hash, symbol)
    this.leaves.set(symbol, leaf)
    return leaf
  }
}
