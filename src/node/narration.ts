/**
 * The log lines of a running member. Each kind of line has an allowance, for each peer where a peer
 * causes it, so that a flood cannot fill the disk or hide what the others do.
 */
import { type Names, withNames } from '../committee/names.ts'
import { Allowance } from '../network/allowance.ts'
import type { LinkStatus } from '../network/network.ts'
import type { Problem } from '../problem.ts'
import type { Decision, Fault, Mvba } from '../service/types.ts'
import { describeMembership } from './change-text.ts'
import { describeProblem, oneLine, quoted } from './plain-text.ts'

const POLL_MS = 500
const SUMMARY_MS = 60_000
/** A link that has never been up is reported after this long, since members seldom start together. */
const SETTLING_MS = 10_000

/** Lines a second in the long run, and in a burst. */
const RATES = {
  decisions: [10, 100],
  faults: [1 / 60, 10],
  links: [1 / 10, 20],
  problems: [1 / 10, 20],
  changes: [1 / 10, 100],
} as const

/** Returns the function that stops it. */
export function narrate(service: Mvba, say: (line: string) => void): () => void {
  const topics = new Map<string, { allowance: Allowance; omitted: number }>()
  let names: Names = service.status().names
  const tell = (kind: keyof typeof RATES, source: string | undefined, line: () => string): boolean => {
    const name = source === undefined ? kind : `${kind} of ${source}`
    const topic = topics.get(name) ?? { allowance: new Allowance(RATES[kind][0], RATES[kind][1]), omitted: 0 }
    topics.set(name, topic)
    if (!topic.allowance.available) {
      topic.omitted++
      return false
    }
    topic.allowance.spend(1)
    say(oneLine(line()))
    return true
  }
  const summarise = (): void => {
    for (const [name, topic] of topics) {
      if (topic.omitted > 0) say(`left out ${topic.omitted} lines about ${withNames(name, names)}`)
      topic.omitted = 0
    }
  }

  let began = performance.now()
  let epoch = service.status().epoch
  /** By peer: the link's relay, or else its state. */
  const told = new Map<string, string>()
  const watchLinks = (links: readonly LinkStatus[]): void => {
    for (const link of links) {
      const last = told.get(link.peerId) ?? (performance.now() - began < SETTLING_MS ? 'missing' : undefined)
      const now = link.relay ?? link.state
      if (now !== last && tell('links', link.peerId, () => withNames(linkLine(link), names)))
        told.set(link.peerId, now)
    }
  }
  /** By their line. One that is left out is told later, if it lasts. */
  const standing = new Map<string, Problem>()
  const watchProblems = (problems: readonly Problem[]): void => {
    const now = new Map(problems.map((problem) => [describeProblem(problem), problem]))
    const messages = new Set(problems.map(({ message }) => message))
    for (const [line, { kind, message }] of standing) {
      if (now.has(line)) continue
      if (messages.has(message) || tell('problems', `kind ${kind}`, () => `over: ${message}`))
        standing.delete(line)
    }
    for (const [line, problem] of now) {
      if (!standing.has(line) && tell('problems', `kind ${problem.kind}`, () => line))
        standing.set(line, problem)
    }
  }
  /** The lines that have been told, and still hold. */
  let membership: string[] = []
  const watch = (): void => {
    const status = service.status()
    names = status.names
    if (status.epoch !== epoch) {
      // A new committee makes its links anew.
      epoch = status.epoch
      began = performance.now()
      told.clear()
    }
    watchLinks(status.links)
    watchProblems(status.problems)
    membership = describeMembership(status).filter(
      (line) => membership.includes(line) || tell('changes', undefined, () => line),
    )
  }
  const onDecision = ({ detail: { id, value } }: CustomEvent<Decision>): void => {
    tell('decisions', undefined, () => `decided ${quoted(id)}, ${value.length} bytes`)
  }
  const onFault = ({ detail: { peerId, name, kind, protocol, id } }: CustomEvent<Fault>): void => {
    const where = () => (id === undefined ? '' : ` in ${quoted(id)}`)
    tell('faults', peerId.toString(), () => `fault by ${name}: ${kind} ${protocol} message${where()}`)
  }

  service.addEventListener('decision', onDecision)
  service.addEventListener('fault', onFault)
  const timers = [setInterval(watch, POLL_MS), setInterval(summarise, SUMMARY_MS)]
  return () => {
    service.removeEventListener('decision', onDecision)
    service.removeEventListener('fault', onFault)
    for (const timer of timers) clearInterval(timer)
    summarise()
  }
}

function linkLine({ peerId, state, address, relay, error, fingerprint }: LinkStatus): string {
  if (relay !== undefined) return `link up to ${peerId}, relayed through ${relay}`
  if (state === 'connected') return `link up to ${peerId} at ${address?.replace(`/p2p/${peerId}`, '')}`
  if (state === 'missing') return `link down to ${peerId}: ${error}`
  return `link refused to ${peerId}: it runs another committee, with the fingerprint ${fingerprint}`
}
