/** Proofs and signed heads, as text. */
import type { FastifyReply } from 'fastify'
import { askAround, undecided } from './instances.ts'
import { badRequest, HttpError, hangUp, part, query, type Routes, wholeNumber } from './requests.ts'

export const proofRoutes: Routes = (server, { service }) => {
  const startedAt = performance.now()

  /** The library waits for a decision, where a client that has mistyped the ID needs an answer. */
  const demandDecision = async (id: string, whole: AbortSignal): Promise<void> => {
    const race = part(whole)
    const { signal } = race
    const pruned = (error: Error): true => {
      if (error.name === 'PrunedError') return true
      throw error
    }
    const decided = await Promise.race([
      service.decision(id, { signal }).catch(pruned),
      askAround(service, id, startedAt, signal),
    ]).finally(() => race.abort())
    if (decided === undefined) throw undecided(service, id)
  }

  server.get('/v1/proof', { exposeHeadRoute: false }, async (request, reply) => {
    const { id, index: given } = query(request, 'id', 'index')
    const index = wholeNumber('index', given)
    const signal = hangUp(reply)
    if (id === undefined && index !== undefined) return sendText(reply, service.prove({ index }, { signal }))
    if (id === undefined || index !== undefined) {
      throw badRequest('Give either id or index, as in ?id=block-7 for a decision or ?index=0 for an entry.')
    }
    await demandDecision(id, signal)
    return sendText(reply, service.prove({ id }, { signal }))
  })

  server.get('/v1/head', { exposeHeadRoute: false }, async (request, reply) => {
    const given = query(request, 'length', 'since')
    const [length, since] = [wholeNumber('length', given.length), wholeNumber('since', given.since)]
    if (length !== undefined && since !== undefined && since > length) {
      throw badRequest('The parameter since must not be more than length.')
    }
    return sendText(reply, service.head({ length, since, signal: hangUp(reply) }))
  })
}

async function sendText(reply: FastifyReply, making: Promise<string>): Promise<string> {
  const text = await making.catch((error: Error) => {
    throw error instanceof RangeError ? new HttpError(404, 'NotLoggedError', error.message) : error
  })
  reply.type('text/plain; charset=utf-8')
  return text
}
