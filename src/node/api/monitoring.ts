/** How the member is doing: for people, for probes and for Prometheus. */
import { committeeGroup } from '../../../protocols/core/group.ts'
import { HttpError, query, type Routes } from './requests.ts'

/** The one route that needs no token, since probes seldom can send one. It tells only counts. */
export const HEALTH = '/health'

export const monitoringRoutes: Routes = (server, { service, committee, metrics }) => {
  const { n, t } = committeeGroup(committee.protocol, committee.members.length)

  server.get('/v1/status', async (request) => {
    query(request)
    return service.status()
  })

  server.get(HEALTH, async () => {
    const { links, failure } = service.status()
    if (failure !== undefined) {
      throw new HttpError(503, 'StoreError', 'The member has stopped sending. See its log.')
    }
    const reached = 1 + links.filter(({ state }) => state === 'connected').length
    if (reached >= n - t) return { reached, needed: n - t, members: n }
    throw new HttpError(
      503,
      'NoQuorumError',
      `${reached} of ${n} members are in reach, and deciding takes ${n - t}.`,
    )
  })

  server.get('/metrics', async (_request, reply) =>
    reply.type('text/plain; version=0.0.4').send(await metrics()),
  )
}
