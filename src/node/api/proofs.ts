/** Proofs and signed heads, as text. */
import type { FastifyReply } from 'fastify'
import { askAround, undecided } from './instances.ts'
import { instanceId, wholeNumber } from './query.ts'
import { badRequest, HttpError, hangUp, part } from './requests.ts'
import type { Routes } from './route.ts'

export const proofRoutes: Routes = (api, { service }) => {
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

  api.add(
    {
      name: 'getProof',
      method: 'GET',
      path: '/v1/proof',
      summary: 'Proves a decision, given its id, or an entry of the log, given its index',
      query: { id: instanceId().optional(), index: wholeNumber().optional().describe("The entry's index.") },
      answer: { type: 'text/plain', description: 'The proof, as ocior verify takes it.' },
      errors: ['InvalidIdError', 'UndecidedError', 'NotLoggedError'],
    },
    async ({ query: { id, index }, reply }) => {
      const signal = hangUp(reply)
      if (id === undefined && index !== undefined)
        return sendText(reply, service.prove({ index }, { signal }))
      if (id === undefined || index !== undefined) {
        throw badRequest(
          'Give either id or index, as in ?id=block-7 for a decision or ?index=0 for an entry.',
        )
      }
      await demandDecision(id, signal)
      return sendText(reply, service.prove({ id }, { signal }))
    },
  )

  api.add(
    {
      name: 'getHead',
      method: 'GET',
      path: '/v1/head',
      summary: "Gets the log's length and Merkle root, signed by t + 1 members",
      query: {
        length: wholeNumber().optional().describe('The length to sign. By default, the present one.'),
        since: wholeNumber().optional().describe('Adds a proof that the log only grew from this length.'),
      },
      answer: { type: 'text/plain', description: 'The head, as ocior verify-head takes it.' },
      errors: ['NotLoggedError'],
    },
    async ({ query: { length, since }, reply }) => {
      if (length !== undefined && since !== undefined && since > length) {
        throw badRequest('The parameter since must not be more than length.')
      }
      return sendText(reply, service.head({ length, since, signal: hangUp(reply) }))
    },
  )
}

async function sendText(reply: FastifyReply, making: Promise<string>): Promise<string> {
  const text = await making.catch((error: Error) => {
    throw error instanceof RangeError ? new HttpError('NotLoggedError', error.message) : error
  })
  reply.type('text/plain; charset=utf-8')
  return text
}
