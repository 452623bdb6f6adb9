/** What `status()` says of a member, before its start too. */
import { changeStatus, lastFailureOf } from '../membership/report.ts'
import type { Problem } from '../problem.ts'
import { APP } from './app-ids.ts'
import type { Run } from './run.ts'
import type { Settings } from './settings.ts'
import type { MvbaStatus } from './types.ts'

export function statusOf(
  peerId: string,
  settings: Settings,
  run: Run | undefined,
  problems: Problem[],
): MvbaStatus {
  const { session, latest, membership, state } = run?.epochs ?? {}
  const seat = membership?.seat
  const { fingerprint, protocol, epoch = 0 } = seat?.lineage.committee ?? settings.committee
  const [change, lastFailure] = seat ? [changeStatus(seat), lastFailureOf(seat)] : []
  return {
    fingerprint,
    peerId,
    protocol,
    epoch,
    seat: state ?? (settings.keyShare === undefined ? 'newcomer' : 'member'),
    links: session?.network.status() ?? [],
    instances: (session?.engine.status() ?? []).map(({ id, ...rest }) => ({
      id: id.slice(1),
      ...(id[0] !== APP && { log: true }),
      ...rest,
    })),
    log: run?.log.status() ?? { length: 0, first: 0, waiting: 0, behind: 0 },
    traffic: structuredClone(latest?.network.traffic ?? {}),
    refusedRequests: latest?.refusals ?? 0,
    problems: [...(run?.problems() ?? []), ...problems],
    ...(change && { change }),
    ...(lastFailure && { lastFailure }),
    ...(run?.failure && { failure: run.failure.message }),
  }
}
