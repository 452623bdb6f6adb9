/** How the member is doing: for people, for probes and for Prometheus. */
import * as z from 'zod'
import { PROBLEM_KINDS, type Problem } from '../../problem.ts'
import type { ErrorName } from './errors.ts'
import { HttpError } from './requests.ts'
import type { Routes } from './route.ts'
import { count, named } from './schemas.ts'
import { statusSchema } from './status-schema.ts'

const healthSchema = named(
  'Health',
  z.object({
    reached: count.describe('The members in reach, with this one.'),
    needed: count,
    members: count,
    behind: count.optional().describe('How many entries the log lacks, if any.'),
    problems: z.array(z.enum(PROBLEM_KINDS)).optional().describe('The kinds of those that do not block.'),
  }),
)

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

export const monitoringRoutes: Routes = (api, { service, metrics, failure, passes }) => {
  api.add(
    {
      name: 'getStatus',
      method: 'GET',
      path: '/v1/status',
      summary: "Shows this member's problems, peers, log and open instances",
      query: {},
      answer: { json: statusSchema, description: 'The status.' },
      prompt: true,
      head: true,
    },
    async () => service.status(),
  )

  api.add(
    {
      name: 'getHealth',
      method: 'GET',
      path: '/health',
      summary: 'Says whether this member can do its job. With the token, an error gives its whole cause',
      answer: { json: healthSchema, description: 'It can.' },
      errors: ['NoQuorumError', 'BlockedError', 'StoreError', 'SplitError'],
      // Probes seldom can send a token.
      guest: 'anyone',
      prompt: true,
      head: true,
    },
    async ({ request }) => {
      const { seat, quorum, problems, log } = service.status()
      const { reached, needed, members } = quorum
      const blocking = problems.filter((problem) => problem.blocking)
      const trusted = passes.hasToken(request)
      const causes = new Set(blocking.map(({ kind, message }) => (trusted ? message : CAUSES[kind])))
      const unhealthy = (name: ErrorName, ...sentences: string[]): HttpError =>
        new HttpError(name, [...sentences, ...causes].join(' '))

      const failed = failure()
      if (failed !== undefined) {
        const message = `The member has stopped sending. ${trusted ? failed.message : 'See its log.'}`
        throw Object.assign(new Error(message), { name: failed.name, statusCode: 503 })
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
    },
  )

  api.add(
    {
      name: 'getMetrics',
      method: 'GET',
      path: '/metrics',
      summary: 'Gives the metrics to Prometheus',
      answer: { type: 'text/plain', description: "In Prometheus's text format." },
      prompt: true,
      head: true,
    },
    async ({ reply }) => reply.type('text/plain; version=0.0.4').send(await metrics()),
  )
}
