/** Pruning the log and decided values at this member. */
import * as z from 'zod'
import { instanceId, wholeNumber } from './query.ts'
import { badRequest, hangUp } from './requests.ts'
import type { Routes } from './route.ts'
import { count, named } from './schemas.ts'

const prunedLogSchema = named('PrunedLog', z.object({ first: count }))
const prunedValuesSchema = named('PrunedDecisions', z.object({ pruned: count }))

const NO_BEFORE = 'is missing. Name the first entry to keep, as in ?before=1000'

export const pruneRoutes: Routes = (api, { service }) => {
  api.add(
    {
      name: 'prune',
      method: 'POST',
      path: '/v1/prune',
      summary: "Drops the log's older entries at this member, once n − t members have stored them",
      query: { before: wholeNumber(NO_BEFORE).describe('The index of the first entry to keep.') },
      answer: { json: prunedLogSchema, description: 'The first index that is kept.' },
    },
    async ({ query: { before }, reply }) => ({
      first: await service.prune({ before, signal: hangUp(reply) }).catch(refuse),
    }),
  )

  api.add(
    {
      name: 'pruneDecisions',
      method: 'POST',
      path: '/v1/prune-decisions',
      summary: 'Drops decided values at this member: one, given its id, or all but the last few, given keep',
      query: { id: instanceId().optional(), keep: wholeNumber().optional().describe('How many to keep.') },
      answer: { json: prunedValuesSchema, description: 'How many values were dropped.' },
      errors: ['InvalidIdError'],
    },
    async ({ query: { id, keep } }) => {
      if ((keep === undefined) === (id === undefined)) {
        throw badRequest('Give one of the parameters id and keep, as in ?id=block-7 or ?keep=1000.')
      }
      const which = keep === undefined ? { id: id as string } : { keep }
      return { pruned: await service.pruneDecisions(which).catch(refuse) }
    },
  )
}

/** A `RangeError` says that the member has no such entry or decision. */
function refuse(error: Error): never {
  throw error instanceof RangeError ? badRequest(error.message) : error
}
