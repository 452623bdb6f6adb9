/** A store whose changes of one turn are written together, or lost together. Values are never changed in place. */
import type { Records } from '../../membership/ports.ts'

export class Disk implements Records {
  private readonly kept = new Map<string, unknown>()
  private readonly pending = new Map<string, unknown>()

  get dirty(): boolean {
    return this.pending.size > 0
  }

  load<Value>(key: string): Value | undefined {
    return (this.pending.has(key) ? this.pending : this.kept).get(key) as Value | undefined
  }

  written<Value>(key: string): Value | undefined {
    return this.kept.get(key) as Value | undefined
  }

  save(key: string, value: unknown): void {
    this.pending.set(key, value)
  }

  write(): void {
    for (const [key, value] of this.pending) this.kept.set(key, value)
    this.pending.clear()
  }

  crash(): void {
    this.pending.clear()
  }
}
