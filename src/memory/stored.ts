/** What the ledger holds for the memory: this member's record, the instances that it stays out of, and peers' marks. */
import { fromString } from 'uint8arrays/from-string'
import { toString as toText } from 'uint8arrays/to-string'
import * as z from 'zod'
import { SplitError, StoreError } from '../errors.ts'
import type { Ledger } from '../store/ledger.ts'
import type { GuardRecord, GuardStep, Stored } from './guard.ts'
import { type Mark, NO_LINEAGE } from './lineage.ts'
import { countOf, RESTORATION_KEY } from './restoration.ts'
import type { Condition } from './types.ts'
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
  if (record !== undefined) ledger.put(RECORD, encodeRecord(record))
  if (out !== undefined) ledger.put(OUT, packIds(out))
  for (const [peer, mark] of marks) ledger.put(markKey(peerIds[peer]), MARK_CODEC.encode(mark))
}

const encodeRecord = (record: GuardRecord): Uint8Array =>
  fromString(JSON.stringify({ version: VERSION, ...record }))

/** The entry of a store that is whole, and from which nothing has been said. */
export function firstRecord(): [key: string, value: Uint8Array] {
  return [RECORD, encodeRecord({ ...NO_LINEAGE, condition: 'intact' })]
}

export function loadRestoration(ledger: Ledger): string {
  return toText(ledger.get(RESTORATION_KEY) ?? new Uint8Array(0))
}

export function saveRestoration(ledger: Ledger, name: string): void {
  ledger.put(RESTORATION_KEY, fromString(name))
}

/** Whether the store can hold no history of its own: the member has never taken part, or has nothing to show for it. */
export async function isBlank(ledger: Ledger): Promise<boolean> {
  if (ledger.get(RESTORATION_KEY) !== undefined) return false
  if (ledger.get(RECORD) === undefined && !ledger.upgraded) return true
  // A log that has been pruned or has jumped may have no decision left, but it has a signed point.
  for (const prefix of ['decided/', 'journal/', 'log/point'])
    for await (const _ of ledger.entries(prefix)) return false
  return true
}

/** Undefined if the member has never run with this store. */
export function storedCondition(ledger: Ledger): Condition | undefined {
  const record = ledger.latest(RECORD)
  return record && recordSchema.safeParse(JSON.parse(toText(record))).data?.condition
}

/** Marks and restorations are those of one committee, so each epoch begins without any. */
export async function forgetMemory(ledger: Ledger): Promise<void> {
  for await (const [key] of ledger.entries('memory/')) ledger.delete(key)
  ledger.delete(RESTORATION_KEY)
}

/**
 * Whether this store may follow a handover that names the restoration `theirs`. It ignores one from
 * before its own restoration, and throws if it is itself what a restoration has left behind.
 */
export async function mayFollow(ledger: Ledger, theirs = ''): Promise<boolean> {
  const own = loadRestoration(ledger)
  if (theirs === own || (await isBlank(ledger))) return true
  if (countOf(theirs) < countOf(own)) return false
  throw new SplitError(
    'The committee was restored from a backup that this member was not, and has changed since. This store is unchanged, and may have what the backup lacks. Move it aside, and start the member again.',
  )
}
