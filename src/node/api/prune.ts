/** Pruning the log and decided values at this member. */
import { badRequest, hangUp, query, type Routes, wholeNumber } from './requests.ts'

export const pruneRoutes: Routes = (server, { service }) => {
  server.post('/v1/prune', async (request, reply) => {
    const before = wholeNumber('before', query(request, 'before').before)
    if (before === undefined) {
      throw badRequest('The parameter before is missing. Name the first entry to keep, as in ?before=1000.')
    }
    return { first: await service.prune({ before, signal: hangUp(reply) }).catch(refuse) }
  })

  server.post('/v1/prune-decisions', async (request) => {
    const given = query(request, 'id', 'keep')
    const keep = wholeNumber('keep', given.keep)
    if ((keep === undefined) === (given.id === undefined)) {
      throw badRequest('Give one of the parameters id and keep, as in ?id=block-7 or ?keep=1000.')
    }
    const which = keep === undefined ? { id: given.id as string } : { keep }
    return { pruned: await service.pruneDecisions(which).catch(refuse) }
  })
}

/** A `RangeError` says that the member has no such entry or decision. */
function refuse(error: Error): never {
  throw error instanceof RangeError ? badRequest(error.message) : error
}
