/** A simulated store. A write makes a new one, so every earlier state can be put back. */
import type { Stored } from '../../memory/guard.ts'
import type { Mark } from '../../memory/lineage.ts'

export interface Disk extends Stored {
  readonly before: Disk | undefined
  /** The instances in which the member has spoken, and those in which it holds each peer's words. */
  readonly said: readonly string[]
  readonly heard: readonly (readonly [peer: number, id: string])[]
  readonly decided: readonly string[]
  /** For the referee: the marks that this store has given out, and when it last knew of a loss or began afresh. */
  readonly signed: readonly Mark[]
  readonly noticedAt: number
}

export const EMPTY: Disk = {
  before: undefined,
  record: undefined,
  out: [],
  marks: new Map(),
  said: [],
  heard: [],
  decided: [],
  signed: [],
  noticedAt: -1,
}

export function write(disk: Disk, changes: Partial<Disk>): Disk {
  return { ...disk, ...changes, before: disk }
}
