/** Reads the written log in order, a batch or a chunk of copies at a time. The log may be pruned between two steps. */
import { PrunedError } from '../errors.ts'
import type { History, Part } from './history.ts'

export class Walk {
  /** The slot after that of `parts`. */
  private slot: number | undefined
  private parts: Part[] = []

  constructor(
    private readonly history: History,
    /** Of the entry that `next` starts with. */
    public index: number,
  ) {}

  /** Views of the next entries, which are none if a slot added none. `index` must be below the written length. */
  next(): Uint8Array[] {
    const { kept } = this.history
    const values = this.index < kept.floor ? undefined : this.read()
    if (values === undefined) {
      const message = `Entry ${this.index} of the log has been pruned. This member keeps those from ${kept.first} on.`
      throw new PrunedError(message, kept.first)
    }
    this.index += values.length
    return values
  }

  private read(): Uint8Array[] | undefined {
    const { history, index } = this
    const { kept, copies, written } = history
    const jump = kept.jumpOver(index)
    if (jump !== undefined) {
      this.slot = undefined
      return copies.from(index)?.slice(0, Math.min(jump.to.length, written.length) - index)
    }
    if (this.parts.length === 0) {
      if (this.slot === undefined || !kept.hasRecord(this.slot)) this.slot = history.slotOf(index)
      const parts = history.partsOf(this.slot++)
      this.parts = parts.filter(({ first, count }) => count > 0 && first + count > index)
    }
    const part = this.parts.shift()
    return part === undefined ? [] : history.valuesOf(part).slice(index - part.first)
  }
}
