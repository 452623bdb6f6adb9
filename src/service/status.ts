/** What `status()` says of a member, before its start too. Here names take the place of peer IDs in messages. */
import { committeeGroup } from '../../protocols/core/group.ts'
import { type Names, withNames } from '../committee/names.ts'
import { changeStatus, lastFailureOf } from '../membership/report.ts'
import { RELEASE } from '../network/version.generated.ts'
import type { Problem } from '../problem.ts'
import { APP } from './app-ids.ts'
import type { FaultBook } from './faults.ts'
import type { Run } from './run.ts'
import type { Session } from './session.ts'
import type { Settings } from './settings.ts'
import type { InstanceStatus, MvbaStatus, PeerStatus } from './types.ts'

/** How many members an instance's message names. */
const NAMED = 8

interface Sources {
  readonly peerId: string
  readonly settings: Settings
  readonly run: Run | undefined
  readonly names: Names
  readonly faults: FaultBook
  /** Of the parts that outlast a run. */
  readonly problems: Problem[]
}

export function statusOf({ peerId, settings, run, names, faults, problems }: Sources): MvbaStatus {
  const { session, latest, membership, state } = run?.epochs ?? {}
  const seat = membership?.seat
  const committee = seat?.lineage.committee ?? settings.committee
  const { fingerprint, protocol, epoch = 0 } = committee
  const [change, lastFailure] = seat ? [changeStatus(seat), lastFailureOf(seat)] : []
  const named = (message: string): string => withNames(message, names)
  const members = committee.members.map(({ peerId }) => ({ peerId, name: names[peerId] }))
  const links = (session?.network.status() ?? []).map((link): PeerStatus => {
    const logLength = session?.logLengthOf(link.peerId)
    return {
      ...link,
      name: names[link.peerId],
      ...(link.error && { error: named(link.error) }),
      ...(logLength !== undefined && { logLength }),
      faults: faults.of(link.peerId),
    }
  })
  const { n, t } = committeeGroup(protocol, members.length)
  const self = members.filter((member) => member.peerId === peerId)
  const reached = self.length + links.filter(({ state }) => state === 'connected').length
  const all = [...(run?.problems() ?? []), ...problems].map((one) => ({
    ...one,
    message: named(one.message),
  }))
  const disk = settings.store?.disk?.()
  return {
    fingerprint,
    peerId,
    name: names[peerId],
    protocol,
    epoch,
    seat: state ?? (settings.keyShare === undefined ? 'newcomer' : 'member'),
    members,
    names: { ...names },
    quorum: { members: n, tolerated: t, needed: n - t, reached },
    release: RELEASE,
    ...(settings.predicateName && { predicate: settings.predicateName }),
    ...(disk && { disk }),
    links,
    instances: session ? instancesOf(session, members, links) : [],
    log: run?.log.status() ?? { length: 0, first: 0, waiting: 0, behind: 0 },
    traffic: structuredClone(latest?.network.traffic ?? {}),
    refusedRequests: latest?.refusals ?? 0,
    // A failure has its names already, and the part that caused it may list it too.
    problems: [...new Map(all.map((problem) => [problem.message, problem])).values()],
    ...(change && { change: { ...change, message: named(change.message) } }),
    ...(lastFailure && { lastFailure: named(lastFailure) }),
    ...(run?.failure && { failure: run.failure.message }),
  }
}

function instancesOf(
  { engine }: Session,
  members: MvbaStatus['members'],
  links: PeerStatus[],
): InstanceStatus[] {
  const away = links.filter(({ state }) => state !== 'connected')
  return engine
    .status((member) => members[member].name)
    .map(({ id, wait, seconds }) => {
      const awaited = wait.members?.map((member) => members[member]) ?? away
      const named = awaited
        .slice(0, NAMED)
        .map(({ name }) => name)
        .join(', ')
      const more = awaited.length > NAMED ? ` and ${awaited.length - NAMED} more` : ''
      return {
        id: id.slice(1),
        ...(id[0] !== APP && { log: true }),
        waitingFor: wait.words,
        awaited: awaited.map(({ peerId }) => peerId),
        message: awaited.length === 0 ? wait.words : `${wait.words}; missing: ${named}${more}`,
        seconds,
      }
    })
}
