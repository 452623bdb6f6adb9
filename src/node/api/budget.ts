/** Stands for whoever holds bytes, and makes it let go of them. */
type LetGo = () => void

/** Bytes held for clients. When they are too many, those who have been still for longest must let go. */
export class Budget {
  /** The one that moved last comes last. */
  private readonly holders = new Map<LetGo, number>()
  private total = 0

  constructor(readonly limit: number) {}

  /** `holder` now has `bytes` in all. */
  hold(holder: LetGo, bytes: number): void {
    this.release(holder)
    this.holders.set(holder, bytes)
    this.total += bytes
    for (const letGo of this.holders.keys()) {
      if (this.total <= this.limit) return
      this.release(letGo)
      letGo()
    }
  }

  release(holder: LetGo): void {
    this.total -= this.holders.get(holder) ?? 0
    this.holders.delete(holder)
  }
}
