/** What the ledger holds for the memory: this member's record, the instances that it stays out of, and peers' marks. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import * as z from 'zod'
import { StoreError } from '../errors.ts'
import type { Ledger } from '../store/ledger.ts'
import type { GuardStep, Stored } from './guard.ts'
import type { Mark } from './lineage.ts'
import { MARK_CODEC, packIds, unpackIds } from './wire.ts'

/** Of all three kinds of entry. */
const VERSION = 1
const RECORD = 'memory/record'
const OUT = 'memory/out'
const markKey = (peerId: string): string => `memory/mark/${peerId}`

const recordSchema = z.object({
  version: z.literal(VERSION),
  condition: z.enum(['lost', 'mending', 'intact']),
  era: z.int(),
  count: z.int(),
  floor: z.int(),
  runs: z.array(z.tuple([z.string(), z.int()])),
})

export function load(ledger: Ledger, peerIds: readonly string[]): Stored {
  const [record, out] = [ledger.get(RECORD), ledger.get(OUT)]
  const parsed = record && recordSchema.safeParse(JSON.parse(toText(record)))
  if (parsed?.success === false) {
    throw new StoreError(`This release cannot read the store's entry "${RECORD}". Upgrade ocior-mvba.`)
  }
  const marks = new Map<number, Mark>()
  for (const [peer, peerId] of peerIds.entries()) {
    const mark = ledger.get(markKey(peerId))
    if (mark !== undefined) marks.set(peer, MARK_CODEC.decode(mark))
  }
  return { record: parsed?.data, out: out === undefined ? [] : unpackIds(out, Infinity), marks }
}

export function save(ledger: Ledger, peerIds: readonly string[], { record, out, marks }: GuardStep): void {
  if (record !== undefined) ledger.put(RECORD, fromString(JSON.stringify({ version: VERSION, ...record })))
  if (out !== undefined) ledger.put(OUT, packIds(out))
  for (const [peer, mark] of marks) ledger.put(markKey(peerIds[peer]), MARK_CODEC.encode(mark))
}
