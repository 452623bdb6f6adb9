/** Takes up a log that was stored in format 1, and judges the lists of entries that its open slot may still decide. */
import { damaged, type Ledger } from '../store/ledger.ts'
import { oldSource } from './backlog.ts'
import { leafOf } from './batch.ts'
import { Cursor, NUMBER_SIZE } from './fields.ts'
import { decodeOldBatch } from './format-1.ts'
import type { Ports, Terms } from './ports.ts'
import type { Replica } from './replica.ts'
import { LOG_LETTER } from './slots.ts'

/** Slots applied, and entries. It is deleted last, so an upgrade that was cut short goes on at the next start. */
const HEAD_KEY = 'log/head'
/** One entry of the member's last proposal. */
const OPENER_KEY = 'log/opener'
const OBSOLETE = ['log/index/', 'log/slot/']
const DECIDED = `decided/${LOG_LETTER}`

const CHANGES_PER_WRITE = 16_384

interface UpgradeInit {
  readonly terms: Terms
  readonly ports: Pick<Ports, 'agreement'>
  readonly ledger: Ledger
  readonly replica: Replica
  /** The committee's `maxValueSize`. */
  readonly maxValueSize: number
  predicate(value: Uint8Array): boolean | Promise<boolean>
  /** Resolves once every change so far is on disk, and rejects if the member stops first. */
  written(): Promise<void>
}

export class Upgrade {
  /** The last slot in which the predicate refused a list. */
  refusedIn: number | undefined

  private opener: Uint8Array | undefined

  constructor(private readonly init: UpgradeInit) {}

  /** Applies the old slots again, from their decisions, and deletes what format 1 had made of them. */
  async run(): Promise<void> {
    const { terms, ports, ledger, replica, written } = this.init
    const { history } = replica
    this.opener = ledger.get(OPENER_KEY)
    const head = ledger.get(HEAD_KEY)
    if (head === undefined && history.applied.slots > 0) return
    for await (const [key] of ledger.entries(DECIDED)) replica.slots.reach(Number(key.slice(DECIDED.length)))
    if (head === undefined) return

    const cursor = new Cursor(head)
    const [slots, length] = [cursor.number(NUMBER_SIZE), cursor.number(NUMBER_SIZE)]
    while (history.applied.slots < slots) {
      const { applied, written: before } = history
      const decision = ports.agreement.decision(applied.slots)
      const values = decision && decodeOldBatch(decision)
      if (values === undefined) throw damaged(`the batch of the log's slot ${applied.slots} is missing`)
      history.apply([oldSource(terms, values)])
      if (applied.slots - before.slots + applied.length - before.length >= CHANGES_PER_WRITE) await written()
    }
    if (history.applied.length !== length) throw damaged(`the log's slots do not give its ${length} entries`)
    let changes = 0
    for (const prefix of OBSOLETE) {
      for await (const [key] of ledger.entries(prefix)) {
        ledger.delete(key)
        if (++changes % CHANGES_PER_WRITE === 0) await written()
      }
    }
    ledger.delete(HEAD_KEY)
    await written()
  }

  /** This member may be alone in a slot, and needs an entry to bring the others in. */
  resume(): void {
    const { ledger, replica } = this.init
    if (this.opener === undefined) return
    if (replica.history.hasCut) ledger.delete(OPENER_KEY)
    else replica.adopt([this.opener])
  }

  /**
   * The verdict is the predicate's, as it was under format 1: a member may have acted on it before the
   * upgrade. But one whose predicate now refuses an entry that it had proposed itself knows that the
   * predicate has changed, and might refuse every proposal for ever. It goes by the form alone.
   */
  async judge(slot: number, value: Uint8Array): Promise<boolean> {
    const { replica, maxValueSize } = this.init
    const values = value.length <= maxValueSize ? decodeOldBatch(value) : undefined
    if (values === undefined || replica.history.hasCut) return false
    if (await this.passes(values)) return true
    if (this.opener !== undefined && !(await this.passes([this.opener]))) return true
    this.refusedIn = slot
    return false
  }

  private async passes(values: readonly Uint8Array[]): Promise<boolean> {
    const { terms, replica, predicate } = this.init
    const unknown = values.filter((value) => replica.history.leaves.find(leafOf(terms, value)) === undefined)
    return !(await Promise.all(unknown.map((value) => predicate(value)))).includes(false)
  }
}
