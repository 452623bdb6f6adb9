/** A member's status for people. It may come from a running member of an older release, which tells less. */
import { committeeGroup } from '../../protocols/core/group.ts'
import type { Names } from '../committee/names.ts'
import { describeChange } from '../node/change-text.ts'
import { describeProblem, oneLine, quoted } from '../node/plain-text.ts'
import { describeSize } from '../platform/size.ts'
import type { InstanceStatus, MvbaStatus, PeerStatus } from '../service/types.ts'

export function describeStatus(status: MvbaStatus): string {
  const { peerId, name, fingerprint, protocol, links, instances, log, failure, change, lastFailure } = status
  const { release, predicate, disk, problems = [], epoch = 0, seat = 'member', names = {} } = status
  const { n, t } = committeeGroup(protocol, status.quorum?.members ?? links.length + 1)
  const connected = links.filter(({ state }) => state === 'connected').length
  const reach = `${connected + 1} of ${n} members are in reach with this one, and deciding takes ${n - t}`
  const pruned = log.first > 0 ? `, kept from index ${log.first}` : ''
  const behind = log.behind > 0 ? `, at least ${log.behind} behind the others` : ''
  const free = disk?.free === undefined ? '' : `, ${describeSize(disk.free)} free`
  const others = problems.filter(({ message }) => message !== failure)
  const width = Math.max(0, ...links.map((link) => nameOf(link).length))
  const row = (title: string, text: string | false | undefined): string[] =>
    text ? [`${title.padEnd(12)} ${text}`] : []
  const lines = [
    ...row('name', name),
    ...row('member', peerId),
    ...row('fingerprint', fingerprint),
    ...row('committee', `${n} running ${protocol}, of which ${t} may be faulty`),
    ...row('epoch', `${epoch}`),
    ...row('release', release),
    ...row('predicate', release && (predicate ?? 'none: every value is valid')),
    ...row('disk', disk && `${describeSize(disk.used)} used${free}`),
    ...row('seat', seat !== 'member' && seat),
    ...row('change', change?.stage),
    ...(change === undefined ? [] : describeChange(change, names).map((line) => `  ${line}`)),
    ...row('last change', lastFailure),
    ...row('failure', failure),
    ...row('problems', others.length > 0 && `${others.length}`),
    ...others.map((problem) => `  ${describeProblem(problem)}`),
    // A peer that does not take part has no links.
    ...row(
      'links',
      (seat === 'member' || links.length > 0) && `${connected} of ${links.length} connected; ${reach}`,
    ),
    ...links.flatMap((link) => [
      `  ${nameOf(link).padEnd(width)}  ${describeLink(link, names)}`,
      ...describePeer(link, predicate).map((line) => `  ${' '.repeat(width)}  ${line}`),
    ]),
    ...row('log', `length ${log.length}${pruned}, ${log.waiting} waiting${behind}`),
    ...row('instances', `${instances.length} open`),
    ...instances.map((instance) => `  ${describeInstance(instance)}`),
  ]
  return lines.map(oneLine).join('\n')
}

const nameOf = ({ name, peerId }: PeerStatus): string => name ?? peerId

function describeLink(
  { peerId, state, address, relay, error, fingerprint }: PeerStatus,
  names: Names,
): string {
  if (relay !== undefined) return `connected  relayed through ${names[relay] ?? relay}`
  if (state === 'connected') return `connected  ${address?.replace(`/p2p/${peerId}`, '')}`
  if (state === 'missing') return `missing    ${error}`
  return `foreign    it has another fingerprint, ${fingerprint}`
}

/** Its predicate is shown only if it is not `own`. */
function describePeer(
  { logLength, roundTripMs, release, predicate, faults }: PeerStatus,
  own: string | undefined,
): string[] {
  const facts = [
    logLength !== undefined && `log length ${logLength}`,
    roundTripMs !== undefined && `round trip ${roundTripMs} ms`,
    release && `release ${release}`,
    release && predicate !== own && (predicate ? `predicate ${predicate}` : 'no predicate'),
    faults?.count > 0 && `${faults.count} ${faults.count === 1 ? 'fault' : 'faults'}`,
  ].filter(Boolean)
  const recent = (faults?.recent ?? []).map(
    ({ secondsAgo, kind, protocol, id }) =>
      `fault ${secondsAgo} s ago: ${kind} ${protocol} message${id === undefined ? '' : ` in ${quoted(id)}`}`,
  )
  return [...(facts.length > 0 ? [facts.join(', ')] : []), ...recent]
}

function describeInstance({ id, log, seconds, waitingFor, message = waitingFor }: InstanceStatus): string {
  return `${log ? 'log ' : ''}${quoted(id)}  waiting for ${Math.round(seconds)} s: ${message}`
}
