/** Prunes the app's decided values on request. */
import { LimitError } from '../errors.ts'
import { APP, appInstance } from './app-ids.ts'
import type { Run } from './run.ts'
import { checkCount } from './settings.ts'
import type { DecisionsToPrune } from './types.ts'

/** An instance halts a message or two after it decides, so a call that follows the decision at once waits for that. */
const LOOKS = 40
const LOOK_MS = 50

export async function pruneDecisions(run: Run, which: DecisionsToPrune): Promise<number> {
  const { id, keep } = (which ?? {}) as { id?: string; keep?: number }
  if ((id === undefined) === (keep === undefined)) throw new TypeError('Give either { id } or { keep }.')
  if (id !== undefined) return pruneOne(run, id)
  checkCount('keep', keep)
  await run.within()
  return run.inEpoch((engine) => engine.keepLast(APP, keep))
}

async function pruneOne(run: Run, id: string): Promise<number> {
  const [instance, name] = [appInstance(id), JSON.stringify(id)]
  await run.within()
  for (let look = 0; look < LOOKS; look++) {
    const engine = await run.seated()
    if (!engine.isDecided(instance)) throw new RangeError(`This member has no decision for ${name}.`)
    const dropped = engine.prune(instance)
    if (engine.journal.isPruned(instance)) return run.ledger.written().then(() => Number(dropped))
    await run.within(undefined, new Promise((resolve) => setTimeout(resolve, LOOK_MS)))
  }
  throw new LimitError(
    `Too few members have decided ${name}, and the rest may need its value from this one. Prune it when they have caught up.`,
  )
}
