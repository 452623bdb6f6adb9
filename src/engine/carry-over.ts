/**
 * Clears the ledger of an epoch's instances, before an engine for the next epoch reads it. The decisions
 * stay. So does this member's proposal in each instance that it still waits for, which it makes anew.
 *
 * It can be cut short and run again.
 */
import type { Ledger } from '../store/ledger.ts'
import { DECIDED, idOfRecord, PROPOSAL, RECORDS, SILENT } from './journal.ts'
import { proposalIn } from './record.ts'
import { SHELF } from './shelf.ts'

/** Only proposals of the tenant `letter` are kept. */
export async function carryOver(ledger: Ledger, letter: string): Promise<void> {
  await ledger.written()
  const isAwaited = (id: string): boolean =>
    id.startsWith(letter) && [DECIDED, SHELF].every((prefix) => ledger.get(prefix + id) === undefined)
  for await (const [key] of ledger.entries(PROPOSAL)) {
    if (!isAwaited(key.slice(PROPOSAL.length))) ledger.delete(key)
  }
  for await (const [key, record] of ledger.entries(RECORDS)) {
    const [id, proposal] = [idOfRecord(key), proposalIn(record)]
    if (proposal !== undefined && isAwaited(id)) ledger.put(PROPOSAL + id, [proposal])
    ledger.delete(key)
  }
  for (const prefix of [SILENT, SHELF]) for await (const [key] of ledger.entries(prefix)) ledger.delete(key)
}
