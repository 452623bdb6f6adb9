/** Proposing and reading decisions. The ID is in the query, since clients rewrite `.` and `..` in a path. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyReply } from 'fastify'
import { meansDecided } from '../../../protocols/instance.ts'
import type { InstanceStatus, Mvba } from '../../service/types.ts'
import { Answer, JSON_LINES, sendValue } from './answers.ts'
import { badRequest, HttpError, hangUp, part, query, type Routes } from './requests.ts'
import { SharedWaits } from './shared-waits.ts'

const LONGEST_WAIT_S = 86_400

/** Without `wait`: how long the others get to say that they have decided, and to hand over the value. */
const ASKING_MS = 1500
const FETCHING_MS = 30_000
/** Links that are missing this soon after the start may still be on their way. */
const LINKING_MS = 6000
const POLL_MS = 100

export const instanceRoutes: Routes = (server, { service, body, downloads }) => {
  const startedAt = performance.now()
  const waits = new SharedWaits(async (id, signal) => (await service.decision(id, { signal })).value)
  const sendDecision = (reply: FastifyReply, id: string, value: Uint8Array) =>
    sendValue(reply, downloads, value, () => waits.wait(id, hangUp(reply)))

  server.post('/v1/propose', (request, reply) => {
    const id = required(query(request, 'id').id)
    // With `await`, the body would stay in memory for as long as the instance is open.
    return body(request)
      .then((value) => service.propose(id, value, { signal: hangUp(reply) }))
      .then(({ value }) => sendDecision(reply, id, value))
  })

  server.get('/v1/decision', async (request, reply) => {
    const { id: given, wait } = query(request, 'id', 'wait')
    const id = required(given)
    const race = part(hangUp(reply))
    const { signal } = race
    try {
      const patience = wait === undefined ? askAround(service, id, startedAt, signal) : waitFor(wait, signal)
      const value = await Promise.race([waits.wait(id, signal), patience])
      if (value !== undefined) return sendDecision(reply, id, value)
    } finally {
      race.abort()
    }
    throw undecided(service, id)
  })

  server.post('/v1/abandon', async (request) => {
    await service.abandon(required(query(request, 'id').id))
    return {}
  })

  server.get('/v1/decisions', { exposeHeadRoute: false }, async (request, reply) => {
    query(request)
    const answer = new Answer(reply, downloads)
    await answer.complete(async ({ signal }) => {
      const ids = service.decisions()
      answer.begin(JSON_LINES)
      for await (const id of ids) {
        signal.throwIfAborted()
        if (!answer.write(`${JSON.stringify({ id })}\n`)) await answer.drained()
      }
    })
  })
}

function required(id: string | undefined): string {
  if (id === undefined) throw badRequest('The parameter id is missing. Name the instance, as in ?id=block-7.')
  return id
}

export function undecided(service: Mvba, id: string): HttpError {
  const waiting = openInstance(service, id)?.message
  const detail = waiting === undefined ? '' : ` (waiting: ${waiting})`
  return new HttpError(404, 'UndecidedError', `There is no decision for ${JSON.stringify(id)} yet${detail}.`)
}

function openInstance(service: Mvba, id: string): InstanceStatus | undefined {
  return service.status().instances.find((open) => open.id === id && !open.log)
}

function waitFor(wait: string, signal: AbortSignal): Promise<undefined> {
  if (wait === 'forever') return new Promise(() => {})
  if (/^\d+(\.\d+)?$/.test(wait) && Number(wait) <= LONGEST_WAIT_S) {
    return sleep(1000 * Number(wait), undefined, { signal })
  }
  throw badRequest(`The parameter wait must be 0 to ${LONGEST_WAIT_S} seconds, or forever.`)
}

/** Resolves once a decision that the others have would have been fetched. */
export async function askAround(
  service: Mvba,
  id: string,
  startedAt: number,
  signal: AbortSignal,
): Promise<undefined> {
  const linking = () => service.status().links.some(({ state }) => state === 'missing')
  while (performance.now() < startedAt + LINKING_MS && linking()) await sleep(POLL_MS, undefined, { signal })
  await sleep(ASKING_MS, undefined, { signal })
  // It may still be on its way here, or to the disk.
  const coming = () => meansDecided(openInstance(service, id)?.waitingFor ?? '')
  const end = performance.now() + FETCHING_MS
  while (performance.now() < end && coming()) await sleep(ASKING_MS, undefined, { signal })
}
