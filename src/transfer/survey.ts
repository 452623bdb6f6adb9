/** Asks every peer which snapshots it has had. One that more peers name than may be faulty is an honest app's. */
import { Cursor, toHex } from '../log/fields.ts'
import { readName, SNAPSHOT_NAME_SIZE, type SnapshotName } from '../log/point.ts'
import { NAMES_KEPT } from '../log/snapshots.ts'
import type { Stage } from './haul.ts'
import type { Suppliers, Use } from './suppliers.ts'
import type { Answer } from './wire.ts'

export class Survey implements Stage {
  private readonly answered = new Set<string>()
  /** Those of them that have had none. */
  private readonly empty = new Set<string>()
  private readonly struck = new Set<SnapshotName>()
  /** By name, as text. */
  private readonly named = new Map<string, { name: SnapshotName; by: Set<string> }>()

  constructor(
    private readonly suppliers: Suppliers,
    private readonly isUsable: (name: SnapshotName) => boolean,
  ) {}

  /** The usable ones, the newest first. */
  get vouched(): SnapshotName[] {
    const vouched = [...this.named.values()].filter(
      ({ name, by }) =>
        !this.struck.has(name) && this.suppliers.honestlyReached((peerId) => Number(by.has(peerId))) > 0,
    )
    return vouched.map(({ name }) => name).sort((a, b) => b.index - a.index)
  }

  /** Whether no snapshot has ever been signed, since too few peers are left that may have had one. */
  get barren(): boolean {
    return this.suppliers.allButFaulty((peerId) => this.empty.has(peerId))
  }

  /** Takes a name out of `vouched` for good. */
  strike(name: SnapshotName): void {
    this.struck.add(name)
  }

  turn(): boolean {
    const { suppliers, answered } = this
    if (this.barren || this.vouched.length > 0) return true
    if (!suppliers.mayWaitBeyond((peerId) => answered.has(peerId))) return true
    for (const peerId of suppliers.free.filter((peerId) => !answered.has(peerId))) {
      suppliers.ask(peerId, { kind: 'snapshots', from: 0, to: 1 }, (answer) => this.take(peerId, answer))
    }
    return false
  }

  tick(): void {
    this.suppliers.spendGrace()
  }

  private take(peerId: string, answer: Answer | undefined): Use {
    const list = answer?.items.at(0)
    if (list === undefined) return 'useless'
    if (list.length % SNAPSHOT_NAME_SIZE !== 0 || list.length > NAMES_KEPT * SNAPSHOT_NAME_SIZE)
      return 'false'
    this.answered.add(peerId)
    if (list.length === 0) this.empty.add(peerId)
    for (const cursor = new Cursor(list); cursor.more; ) {
      const name = readName(cursor)
      if (!this.isUsable(name)) continue
      const key = `${name.index} ${toHex(name.hash)}`
      const named = this.named.get(key) ?? { name, by: new Set() }
      this.named.set(key, named)
      named.by.add(peerId)
    }
    return 'useful'
  }
}
