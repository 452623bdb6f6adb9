/** Answers peers that lack batches, each within its link's room and an allowance per tick. */
import { encodeList, HEADER_SIZE, LENGTH_SIZE, type Place, readHeader, readPlace } from './batch.ts'
import { Cursor, NUMBER_SIZE } from './fields.ts'
import { BATCH_WEIGHT } from './limits.ts'
import type { Ports, Terms } from './ports.ts'
import { keyOf } from './shelf.ts'

/** Ranges in one request, and batches in one answer. */
export const MOST_WANTS = 256
export const MOST_SUPPLIED = 1024

const WANT_SIZE = HEADER_SIZE + NUMBER_SIZE
/** What a read is charged beyond its bytes. */
const READ_WEIGHT = BATCH_WEIGHT / 2

export class Supplier {
  /** By peer: its latest request, and what it has been charged. */
  private readonly requests = new Map<number, Uint8Array>()
  private readonly spent = new Map<number, number>()

  constructor(
    private readonly terms: Terms,
    private readonly ports: Ports,
  ) {}

  get busy(): boolean {
    return this.spent.size > 0
  }

  receive(from: number, wants: Uint8Array): void {
    if (wants.length % WANT_SIZE !== 0 || wants.length > MOST_WANTS * WANT_SIZE)
      this.ports.blame(from, 'malformed')
    else this.requests.set(from, new Uint8Array(wants))
  }

  turn(): void {
    const { links } = this.ports
    for (const [member, wants] of this.requests) {
      if ((this.spent.get(member) ?? 0) >= this.terms.bounds.supplyPerTick || !links.takesBulk(member))
        continue
      this.requests.delete(member)
      links.supply(member, { batches: encodeList(this.gather(member, new Cursor(wants))) })
    }
  }

  tick(): void {
    for (const [member, spent] of this.spent) {
      const rest = spent - this.terms.bounds.supplyPerTick
      if (rest > 0) this.spent.set(member, rest)
      else this.spent.delete(member)
    }
  }

  private gather(member: number, wants: Cursor): Uint8Array[] {
    const most = Math.min(this.terms.bounds.batchBytes, this.terms.room)
    const batches: Uint8Array[] = []
    let size = 0
    while (wants.more) {
      let next: Place = readPlace(wants)
      for (const floor = wants.number(NUMBER_SIZE); next.height > floor; ) {
        const bytes = this.ports.disk.get(keyOf(next))
        this.spent.set(member, (this.spent.get(member) ?? 0) + READ_WEIGHT + (bytes?.length ?? 0))
        const header = bytes && readHeader(bytes)
        if (bytes === undefined || header === undefined) break
        size += LENGTH_SIZE + bytes.length
        if (size > most && batches.length > 0) return batches
        if (batches.push(bytes) === MOST_SUPPLIED || size >= most) return batches
        next = { lane: header.lane, height: header.height - 1, hash: header.parent }
      }
    }
    return batches
  }
}
