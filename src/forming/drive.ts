/**
 * Runs a ceremony to its end: save, then send, then wait for the next change.
 *
 * Whoever sends the last message cannot know that it arrived. So a member that has its outcome stays
 * until every peer has told it of one too, or for a few seconds. The timer decides nothing: a peer that
 * still lacks a confirmation has stored its shares, and completes when the others run the committee.
 */
import type { Libp2p } from '@libp2p/interface'
import { FormingError, NotRunningError } from '../errors.ts'
import type { Ceremony } from './ceremony.ts'
import { describeFailure } from './failure.ts'
import { Mesh } from './mesh.ts'
import { Reporter } from './reporter.ts'
import type { FormingState } from './state.ts'
import type { FormedCommittee, FormingOptions } from './types.ts'

/** How long a member that is done stays for those that have not said so. */
export const LINGER_MS = 5000
const REPORT_MS = 2000

export async function drive(
  node: Libp2p,
  ceremony: Ceremony,
  { save, signal, onProgress = () => {} }: FormingOptions,
  onSaved: () => void,
): Promise<FormedCommittee> {
  // Others may have finished with this member's confirmation, so a second run looks for them.
  const recovering = ceremony.state.failed !== undefined && !ceremony.state.formed
  if (recovering && ceremony.state.confirmed === undefined) throw failureOf(ceremony)

  let next = Promise.withResolvers<void>()
  /** The host's callbacks run only in the loop below, where a throw rejects the call and harms no stream. */
  const reports: (() => void)[] = []
  const wake = (report?: () => void) => {
    if (report !== undefined) reports.push(report)
    next.resolve()
  }
  const reporter = new Reporter(ceremony, onProgress)
  const mesh = new Mesh(node, ceremony, {
    changed: () => wake(),
    turnedAway: (peer, refusal) => wake(() => reporter.turnedAway(peer, refusal)),
  })
  const leave = Promise.withResolvers<void>()
  let leaving = false
  const onLeave = () => {
    leaving = true
    leave.resolve()
    wake()
  }
  let linger: ReturnType<typeof setTimeout> | undefined
  const ticker = setInterval(() => wake(() => reporter.waiting(mesh)), REPORT_MS)
  signal?.addEventListener('abort', onLeave)
  node.addEventListener('stop', onLeave)
  try {
    if (signal?.aborted || node.status !== 'started') onLeave()
    else await mesh.start()
    if (recovering) reporter.say(`${causeOf(ceremony.state)} Waiting for such members now.`)
    for (;;) {
      next = Promise.withResolvers()
      const { state, saved } = ceremony
      if (state !== saved) {
        await save(JSON.stringify(state))
        ceremony.saved = state
        if (saved === undefined) onSaved()
        continue
      }
      mesh.update()
      reporter.changes()
      for (const report of reports.splice(0)) report()
      if (mesh.rejection !== undefined) throw mesh.rejection
      if (state.formed || (state.failed && !recovering)) {
        linger ??= setTimeout(onLeave, LINGER_MS)
        if (leaving || ceremony.awaited.length === 0) break
      } else if (leaving) {
        signal?.throwIfAborted()
        throw new NotRunningError('The libp2p node has stopped. Start it, and resume from the saved state.')
      }
      await next.promise
    }
    await Promise.race([mesh.drain(), leave.promise])
  } finally {
    clearInterval(ticker)
    clearTimeout(linger)
    signal?.removeEventListener('abort', onLeave)
    node.removeEventListener('stop', onLeave)
    await mesh.stop()
  }
  const outcome = ceremony.saved as FormingState
  if (!outcome.formed || outcome.confirmed === undefined) throw failureOf(ceremony, outcome)
  return { committee: outcome.confirmed.committee, keyShare: outcome.confirmed.keyShare }
}

function failureOf(ceremony: Ceremony, state = ceremony.state): FormingError {
  return new FormingError('peer', ceremony.describe(causeOf(state)), state.failed?.failure.culprit)
}

function causeOf({ peerId, failed, confirmed }: FormingState): string {
  const { failure, reporter } = failed as NonNullable<FormingState['failed']>
  const cause = `${reporter === undefined ? '' : `${reporter} reports that `}${describeFailure(failure, peerId)}`
  const otherwise = confirmed
    ? `, unless other members did finish with the fingerprint ${confirmed.committee.fingerprint}: then resume while they run it`
    : ''
  return `The ceremony failed: ${cause}. Everyone must begin again with a new invite${otherwise}.`
}
