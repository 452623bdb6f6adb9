import type { Problem } from '../problem.ts'

/** In bytes. */
export interface DiskUse {
  readonly used: number
  /** What is left on the disk, if its file system tells. */
  readonly free?: number
}

/** Where a member keeps its journal and decisions. `ocior-mvba/node` has one on disk. */
export interface Store {
  /** A store that finds by itself that it is broken calls `failed`, which stops the member. */
  open(failed?: (error: Error) => void): Promise<void>
  /** Synchronous, since it is asked between two frames. */
  get(key: string): Uint8Array | undefined
  /** The entries whose keys start with `prefix`, in the order of the keys. */
  entries(prefix: string): AsyncIterable<[key: string, value: Uint8Array]>
  /** Applies all of the changes or none, and resolves once they would survive a power cut. Undefined deletes. */
  write(changes: ReadonlyMap<string, Uint8Array | undefined>): Promise<void>
  close(): Promise<void>
  /** What the store knows to be wrong with itself, for `status`. It must be cheap, and is also called while closed. */
  problems?(): readonly Problem[]
  /** For `status`, on the same terms. It may be some seconds old. */
  disk?(): DiskUse | undefined
  /** @internal Something outside the store says that its member has run, so an empty store is a lost one. */
  readonly ranBefore?: boolean
}
