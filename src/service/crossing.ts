/** Makes a member's store ready for the present epoch: the log up to the handover, and nothing left of earlier instances. */
import { raceSignal } from 'race-signal'
import { fromString } from 'uint8arrays/from-string'
import { equalBytes } from '../../protocols/core/bytes.ts'
import type { Handover } from '../committee/handover.ts'
import { carryOver } from '../engine/carry-over.ts'
import { SplitError } from '../errors.ts'
import { NO_BYTES } from '../log/fields.ts'
import type { OrderedLog } from '../log/log.ts'
import type { Point } from '../log/point.ts'
import type { Membership } from '../membership/membership.ts'
import { ENTERED_KEY } from '../membership/records.ts'
import { forgetMemory } from '../memory/stored.ts'
import type { Ledger } from '../store/ledger.ts'
import type { Transfer } from '../transfer/transfer.ts'
import { APP } from './app-ids.ts'

/** Set from a jump until the member has the snapshot that it needs, or knows that there is none. */
const WANTING_KEY = 'own/wanting'
const FIRST_PAUSE_MS = 1000
const LONGEST_PAUSE_MS = 600_000

interface Parts {
  readonly ledger: Ledger
  readonly log: OrderedLog
  readonly transfer: Transfer
  readonly membership: Membership
}

/** Undefined if the store has never been in a later epoch than 0. */
export function enteredEpoch({ records }: Membership): number | undefined {
  return records.load<number>(ENTERED_KEY)
}

/** Marks a store in which no session will run for now, so that it does not look lost at the next start. */
export function markUsed(membership: Membership): void {
  membership.records.save(ENTERED_KEY, enteredEpoch(membership) ?? 0)
}

/** It can be cut short and run again. */
export async function cross(
  { ledger, log, transfer, membership }: Parts,
  signal: AbortSignal,
): Promise<void> {
  const { chain, epoch } = membership.seat.lineage
  const handover = chain?.handovers.at(-1)
  if (handover === undefined || enteredEpoch(membership) === epoch) return
  const { history } = log
  const point = firstPoint(handover)
  log.leave()
  await ledger.written()
  if (history.applied.slots < point.slots) {
    membership.records.save(WANTING_KEY, true)
    await transfer.jump(point, membership.sources, { signal })
  }
  if (history.applied.slots !== point.slots || !equalBytes(history.applied.digest, point.digest)) {
    throw new SplitError(
      `This member's log is not the one that was handed over to epoch ${epoch}. Move its store aside, and start it again.`,
    )
  }
  await carryOver(ledger, APP)
  await forgetMemory(ledger)
  signal.throwIfAborted()
  history.rebase(point.heights, point.seats)
  membership.records.save(ENTERED_KEY, epoch)
  await ledger.written()
}

/**
 * A jump does not wait long for the app's snapshot, and the leavers may be the only ones that have it.
 * So this goes on asking, and keeps them until it has its answer.
 */
export async function secureSnapshot(
  { log, transfer, membership }: Parts,
  signal: AbortSignal,
): Promise<void> {
  if (membership.records.load(WANTING_KEY) === undefined) return
  const { history, snapshots } = log.lasting
  const isMissing = (): boolean => (snapshots.newest?.index ?? 0) < history.kept.first
  membership.setWanting(isMissing())
  for (let pause = FIRST_PAUSE_MS; isMissing(); pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    const { barren } = await transfer.fetchSnapshot(membership.sources, signal)
    if (barren || !isMissing()) break
    const { promise, resolve } = Promise.withResolvers<void>()
    const timer = setTimeout(resolve, pause)
    await raceSignal(promise, signal).finally(() => clearTimeout(timer))
  }
  membership.records.save(WANTING_KEY, undefined)
  membership.setWanting(false)
}

function firstPoint({ slots, length, root, digest, height, members }: Handover): Point {
  const hashes = { root: fromString(root, 'hex'), digest: fromString(digest, 'hex') }
  return { slots, length, ...hashes, hasCut: true, heights: members.map(() => height), seats: NO_BYTES }
}
