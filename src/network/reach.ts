/** What the links say about this member's reach, for status and for people. */
import type { Problem } from '../problem.ts'
import { relayIn } from './connections.ts'
import type { Inbox } from './inbox.ts'
import type { Link } from './link.ts'
import { describeVersion } from './release.ts'

/** The link to one other member. */
export interface LinkStatus {
  readonly peerId: string
  /** `foreign`: the peer runs a committee with another fingerprint. */
  readonly state: 'connected' | 'missing' | 'foreign'
  /** The peer's end of the connection, while `connected`. */
  readonly address?: string
  /** The peer ID of the relay, while `connected` through one. */
  readonly relay?: string
  /** How long the peer took to answer the last probe, while `connected`. */
  readonly roundTripMs?: number
  /** The version of ocior-mvba that the peer says it runs, while `connected`. */
  readonly release?: string
  /** What the peer calls its predicate, while `connected`. With a `release` and without this, it runs none. */
  readonly predicate?: string
  /** Why frames do not get through, while `missing`. */
  readonly error?: string
  /** The peer's fingerprint, while `foreign`. */
  readonly fingerprint?: string
}

export interface Peer {
  readonly peerId: string
  readonly link: Link
  readonly inbox: Inbox
}

export function linkStatus({ peerId, link, inbox }: Peer): LinkStatus {
  const missing = (error: string): LinkStatus => ({ peerId, state: 'missing', error })
  if (link.version !== undefined) return missing(describeVersion(link.version))
  if (inbox.foreign !== undefined) return { peerId, state: 'foreign', fingerprint: inbox.foreign }
  if (inbox.epoch !== undefined)
    return missing(`it is in epoch ${inbox.epoch} of the committee's changes, and this member is not`)
  if (inbox.barred) return missing('it has sent too many bad messages, and is not listened to for now')
  const { state } = link
  if (typeof state === 'string') return missing(state)
  if (!inbox.greeted) return missing('it answers, but has no stream open to this member')
  const relay = relayIn(state.remoteAddr)
  const { roundTripMs, about } = link
  return {
    peerId,
    state: 'connected',
    address: state.remoteAddr.toString(),
    ...(relay && { relay }),
    ...(roundTripMs !== undefined && { roundTripMs: Math.round(10 * roundTripMs) / 10 }),
    ...about,
  }
}

/** `t` peers may be away. */
export function hasQuorum(peers: readonly Peer[], t: number): boolean {
  return peers.filter((peer) => linkStatus(peer).state !== 'connected').length <= t
}

export function quorumProblem(peers: readonly Peer[]): Problem {
  const away = peers.map(linkStatus).filter(({ state }) => state !== 'connected')
  const causes = away.map(({ peerId, error }) => `${peerId}: ${error ?? 'it runs another committee'}`)
  return { kind: 'link', message: `Too many members are out of reach. ${causes.join('; ')}.`, blocking: true }
}

export function releaseProblems(peers: readonly Peer[], t: number): Problem[] {
  const others = peers.flatMap(({ peerId, link: { version } }) =>
    version === undefined ? [] : [`${peerId}: ${describeVersion(version)}`],
  )
  if (others.length === 0) return []
  const message = `Members of different releases do not talk to each other. Bring all to one release. ${others.join('; ')}.`
  return [{ kind: 'release', message, blocking: !hasQuorum(peers, t) }]
}

/** For a member without a predicate. Of t + 1 peers that have one, one is honest. Beside n − t, it is one of the t faulty. */
export function predicateProblems(peers: readonly Peer[], t: number): Problem[] {
  const judging = peers.map(linkStatus).filter(({ predicate }) => predicate !== undefined).length
  if (judging <= t) return []
  const message =
    'This member runs without a predicate, and its peers run one. It takes values that they refuse, so they count it as faulty. Set "predicate" in its settings, or give it the one that status shows for them.'
  return [{ kind: 'predicate', message, blocking: judging > peers.length - t }]
}

/** Of any t + 1 peers that say so, one is honest. Fewer are reported, and block nothing. */
export function copyProblems(peers: readonly Peer[], t: number): Problem[] {
  const problem = (message: string, blocking = false): Problem => ({ kind: 'second-copy', message, blocking })
  const problems = peers
    .filter(({ link }) => link.copies.length > 0)
    .map(({ peerId, link }) =>
      problem(
        `Two processes run with the key of ${peerId}. The newer one, at ${link.copies[0].remoteAddr.toString().split('/p2p/')[0]}, is not listened to. Its operator must stop one.`,
      ),
    )
  const saying = (heard: boolean) =>
    peers.filter(({ link }) => link.heard === heard).map(({ peerId }) => peerId)
  const [keeping, refusing] = [saying(true), saying(false)]
  const by = (witnesses: string[]) => (witnesses.length > t ? 'its peers' : witnesses.join(' and '))
  if (refusing.length > 0) {
    const message = `According to ${by(refusing)}, an older process runs with this member's key, and this one is not listened to. Stop one of the two.`
    problems.push(problem(message, refusing.length > t))
  }
  if (keeping.length > 0) {
    const message = `According to ${by(keeping)}, a second process runs with this member's key. This one is older, and is still listened to. Stop the other.`
    problems.push(problem(message))
  }
  return problems
}
