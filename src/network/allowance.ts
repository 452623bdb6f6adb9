/** A token bucket that may be overdrawn once, so that a cost need not be known before the work. */
export class Allowance {
  private balance: number
  private at = performance.now()

  constructor(
    private readonly perSecond: number,
    private readonly most: number,
  ) {
    this.balance = most
  }

  get available(): boolean {
    return this.exceeds(0)
  }

  exceeds(amount: number): boolean {
    const now = performance.now()
    this.balance = Math.min(this.most, this.balance + ((now - this.at) / 1000) * this.perSecond)
    this.at = now
    return this.balance > amount
  }

  spend(cost: number): void {
    this.balance -= cost
  }

  earn(amount: number): void {
    this.balance = Math.min(this.most, this.balance + amount)
  }
}
