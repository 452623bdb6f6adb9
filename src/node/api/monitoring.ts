/** How the member is doing: for people, for probes and for Prometheus. */
import type { Problem } from '../../problem.ts'
import { HttpError, query, type Routes } from './requests.ts'

/** The one route that needs no token, since probes seldom can send one. */
export const HEALTH = '/health'

/** These answer at once, even when the member has all the requests that it admits. */
export const MONITORING = [HEALTH, '/v1/status', '/metrics']

/** For those without the token. A problem's own message may name paths, peers and instances. */
const CAUSES: Record<Problem['kind'], string> = {
  store: 'The store or its disk does not work.',
  link: 'The links to other members do not work.',
  'second-copy': "Another process runs with this member's key.",
  release: 'Other members run another release.',
  predicate: 'The predicate is missing, fails or does not answer.',
  'lost-store': 'A store has been lost, or put back from an older copy.',
  split: 'Members differ on what was decided.',
  behind: "This member's log is behind.",
  limit: 'A limit has been reached.',
  log: 'Members differ on whether the log is switched on.',
  change: 'This peer is joining the committee, or has left it.',
}

export const monitoringRoutes: Routes = (server, { service, metrics, failure, hasToken }) => {
  server.get('/v1/status', async (request) => {
    query(request)
    return service.status()
  })

  server.get(HEALTH, async (request) => {
    const { seat, quorum, problems, log } = service.status()
    const { reached, needed, members } = quorum
    const blocking = problems.filter((problem) => problem.blocking)
    const trusted = hasToken(request)
    const causes = new Set(blocking.map(({ kind, message }) => (trusted ? message : CAUSES[kind])))
    const unhealthy = (name: string, ...sentences: string[]): HttpError =>
      new HttpError(503, name, [...sentences, ...causes].join(' '))

    const failed = failure()
    if (failed !== undefined) {
      throw new HttpError(
        503,
        failed.name,
        `The member has stopped sending. ${trusted ? failed.message : 'See its log.'}`,
      )
    }
    if (seat === 'member' && reached < needed) {
      throw unhealthy(
        'NoQuorumError',
        `${reached} of ${members} members are in reach, and deciding takes ${needed}.`,
      )
    }
    if (blocking.length > 0) {
      throw unhealthy(blocking.some(({ kind }) => kind === 'store') ? 'StoreError' : 'BlockedError')
    }
    return {
      reached,
      needed,
      members,
      ...(log.behind > 0 && { behind: log.behind }),
      ...(problems.length > 0 && { problems: [...new Set(problems.map(({ kind }) => kind))] }),
    }
  })

  server.get('/metrics', async (_request, reply) =>
    reply.type('text/plain; version=0.0.4').send(await metrics()),
  )
}
