/** The present committee, and changes of members. */
import * as z from 'zod'
import { decodeText } from '../../platform/text.ts'
import { badRequest, hangUp, query, type Routes } from './requests.ts'

const CHANGE_BODY = { bytes: 2 ** 20, refusal: 'A change takes at most 1 MiB.' }

const changeSchema = z.strictObject({
  add: z.array(z.string()).optional(),
  remove: z.array(z.string()).optional(),
  lowerT: z.boolean().optional(),
})

export const membershipRoutes: Routes = (server, { service, body }) => {
  server.get('/v1/committee', async (request) => {
    query(request)
    return service.committee()
  })

  server.post('/v1/change', async (request, reply) => {
    query(request)
    return service.change({ ...parseChange(await body(request, CHANGE_BODY)), signal: hangUp(reply) })
  })

  server.post('/v1/withdraw', async (request, reply) => {
    query(request)
    await service.withdraw({ signal: hangUp(reply) })
    return {}
  })
}

/** A misspelt field or a forgotten body must not pass for a change that only renews the keys. */
function parseChange(bytes: Uint8Array): z.infer<typeof changeSchema> {
  try {
    return changeSchema.parse(JSON.parse(decodeText(bytes)))
  } catch {
    throw badRequest(
      'The body must be a JSON object with no other fields than "add" and "remove", which are lists of strings, and "lowerT", which is true or false.',
    )
  }
}
