/** A member's disk, at any of whose writes the member may crash. */
import type { Disk } from '../../log/ports.ts'
import type { World } from './world.ts'

type Changes = Map<string, Uint8Array | undefined>

interface Owner {
  readonly self: number
  /** Whether it crashes at the write that is ending. */
  crashesNow(): boolean
  crash(): void
  /** After each call back. */
  written(): void
}

export class Drive implements Disk {
  private readonly stored = new Map<string, Uint8Array>()
  private changes: Changes = new Map()
  private waiters: (() => void)[] = []
  private writing = false

  constructor(
    private readonly world: World,
    private readonly owner: Owner,
  ) {}

  get(key: string): Uint8Array | undefined {
    return this.stored.get(key)
  }

  put(key: string, value: Uint8Array): void {
    this.changes.set(key, value)
  }

  delete(key: string): void {
    this.changes.set(key, undefined)
  }

  afterWrite(then: () => void): void {
    this.waiters.push(then)
    this.writeSoon()
  }

  /** What follows `prefix` in the keys that the disk has, once all changes are written. */
  keys(prefix: string): string[] {
    const all = [...new Map([...this.stored, ...this.changes])]
    return all.flatMap(([key, value]) => (value && key.startsWith(prefix) ? key.slice(prefix.length) : []))
  }

  wipe(): void {
    this.stored.clear()
  }

  private writeSoon(): void {
    if (this.writing || this.waiters.length === 0) return
    this.writing = true
    const { world } = this
    const { self } = this.owner
    world.within(self, 0, () => {
      const { changes, waiters } = this
      this.changes = new Map()
      this.waiters = []
      world.within(self, world.random.pick([0.25, 0.25, 1, 4]), () => this.end(changes, waiters))
    })
  }

  private end(changes: Changes, waiters: readonly (() => void)[]): void {
    const crashes = this.owner.crashesNow()
    if (!crashes || this.world.random.chance()) {
      for (const [key, value] of changes) {
        if (value === undefined) this.stored.delete(key)
        else this.stored.set(key, value)
      }
    }
    if (crashes) {
      this.changes = new Map()
      this.waiters = []
      this.owner.crash()
    } else {
      for (const waiter of waiters) {
        waiter()
        this.owner.written()
      }
    }
    this.writing = false
    this.writeSoon()
  }
}
