/** The state of the committee in one sentence. It claims only what this member knows. */
import type { SeatState } from '../src/membership/types.ts'
import type { MvbaStatus } from '../src/service/types.ts'
import { age, counted, listed } from './words.ts'

export interface Verdict {
  readonly tone: 'good' | 'warn' | 'bad' | 'note'
  readonly headline: string
  readonly detail: string
}

const SEATS: Record<Exclude<SeatState, 'member'>, [headline: string, detail: string]> = {
  newcomer: ['is waiting for a seat', 'It takes no part yet, and cannot tell how the committee is doing.'],
  joining: ['is joining the committee', 'It has its seat, and is fetching what was decided before.'],
  leaving: ['is leaving the committee', 'It no longer votes, but the new committee still needs it.'],
  removed: ['has left the committee', 'It is no longer needed, and can be stopped.'],
}

/** As in the alert rules. */
const STUCK_SECONDS = 600

export function verdictOf(status: MvbaStatus): Verdict {
  const { peerId, name, seat, quorum, links, instances, problems, failure } = status
  if (failure !== undefined)
    return { tone: 'bad', headline: `${name} has stopped taking part`, detail: failure }
  if (seat === 'newcomer' && status.members.some((member) => member.peerId === peerId)) {
    return {
      tone: 'bad',
      headline: `${name} has no key share`,
      detail: 'It has a seat, but cannot take part.',
    }
  }
  if (seat !== 'member')
    return { tone: 'note', headline: `${name} ${SEATS[seat][0]}`, detail: SEATS[seat][1] }

  const { members, needed, reached } = quorum
  const away = links.filter(({ state }) => state !== 'connected').map(({ name }) => name)
  const absent = `${listed(away)} ${away.length === 1 ? 'is' : 'are'} out of reach`
  const reach = `${reached} of ${members} members are in reach, and deciding takes ${needed}`
  if (reached < needed)
    return { tone: 'bad', headline: 'Too few members to decide', detail: `${reach}. ${absent}.` }
  if (problems.some(({ blocking }) => blocking))
    return { tone: 'bad', headline: `${name} is blocked`, detail: `${reach}.` }

  const detail =
    members === 1 ? 'It decides alone.' : `${reach}, so ${reached - needed || 'none'} can be spared.`
  const faulty = links.filter(({ faults }) => faults.recent.length > 0).map(({ name }) => name)
  const stuck = instances.filter(({ seconds }) => seconds > STUCK_SECONDS).length
  const worries = [
    away.length > 0 && absent,
    faulty.length > 0 && `${listed(faulty)} sent faulty messages`,
    stuck > 0 && `${counted(stuck, 'instance has', 'instances have')} waited over ${age(STUCK_SECONDS)}`,
    problems.length > 0 &&
      `there ${problems.length === 1 ? 'is' : 'are'} ${counted(problems.length, 'problem')}`,
  ].filter(Boolean)
  if (worries.length > 0)
    return { tone: 'warn', headline: `Able to decide, but ${worries.join('; ')}`, detail }
  return { tone: 'good', headline: 'All is well', detail }
}

/** `last` is what the member said when it last answered. */
export function silence(last: { name: string; secondsAgo: number } | undefined): Verdict {
  const cause =
    'It may be down, busy or cut off from this browser. The others may be well. This page keeps trying.'
  return {
    tone: 'bad',
    headline: `${last?.name ?? 'The member'} does not answer`,
    detail: last === undefined ? cause : `What you see below is ${age(last.secondsAgo)} old. ${cause}`,
  }
}
